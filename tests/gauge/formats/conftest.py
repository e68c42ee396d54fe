import pytest

from rhogpu.gauge.formats import read_gauge


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("gauge") / "field"


@pytest.fixture(scope="module")
def read(path):
    """Read a file with the given content. Its name gives no hint of the format."""

    def read(content, dims=None):
        path.write_bytes(content)
        return read_gauge(path, dims)

    return read
