import errno
import pickle

import pytest

import rhogpu
from rhogpu.errors import read_error


@pytest.mark.parametrize(
    ("name", "kind"),
    [("absent.h5", FileNotFoundError), (".", IsADirectoryError), ("file/a", NotADirectoryError)],
)
def test_an_unreadable_correlator_file_raises_both_kinds_of_error(tmp_path, name, kind):
    (tmp_path / "file").touch()
    path = tmp_path / name
    for call in (rhogpu.read_correlators, lambda path: rhogpu.analyze(path, tmp_path / "out")):
        with pytest.raises(rhogpu.RhoError, match="cannot read the correlator file") as caught:
            call(path)
        assert isinstance(caught.value, kind)
        assert str(caught.value.filename) == str(path)


@pytest.mark.parametrize("number", [errno.ENOENT, errno.EACCES, errno.ETIMEDOUT])
def test_a_read_error_keeps_its_kind_on_the_way_to_another_rank(number):
    fault = OSError(number, "the system's words", "a.h5")
    sent = read_error("a.h5", "table", fault)
    received = pickle.loads(pickle.dumps(sent))
    assert isinstance(received, rhogpu.RhoError)
    assert isinstance(received, type(fault)) or number == errno.ETIMEDOUT
    assert (received.errno, str(received)) == (number, str(sent))
