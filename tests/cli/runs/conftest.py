import shutil

import pytest

from support.runs import make_study, rho


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """Three configurations, contracted by one undisturbed process. Tests only read it."""
    folder = tmp_path_factory.mktemp("reference")
    rho("contract", make_study(folder, 3))
    return folder


@pytest.fixture
def finished(reference, tmp_path):
    """A copy of the reference, in another place."""
    return shutil.copytree(reference, tmp_path / "moved")


@pytest.fixture
def fresh(reference, tmp_path):
    """The reference's gauge files and run file, with no work done."""
    return shutil.copytree(reference, tmp_path / "fresh", ignore=shutil.ignore_patterns("out"))
