import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rhogpu.errors import RhoError
from rhogpu.exchange.covariance_file import covariance_root, read_covariance

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MATRIX = [[1.6e-5, -7.28e-6], [-7.28e-6, 6.76e-6]]
CLEAN = "1.6e-05,-7.28e-06\n-7.28e-06,6.76e-06\n"
FORMS = {
    "commas": CLEAN,
    "spaces": CLEAN.replace(",", "   "),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "Fortran": CLEAN.replace("e", "D").replace(",", "\t"),
    "comments and a header": "# L = 16\n\nE0,E1\n" + CLEAN + "# end",
    "pandas": ",0,1\n0,1.6e-05,-7.28e-06\n1,-7.28e-06,6.76e-06\n",
    "names": "level a b\na 1.6e-05 -7.28e-06\nb -7.28e-06 6.76e-06\n",
    "printed by NumPy": str(np.array(MATRIX)),
}


def read(folder, text, encoding="utf-8"):
    (folder / "covariance").write_bytes(text.encode(encoding))
    return read_covariance(folder / "covariance", 2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_tables_as_people_save_them(tmp_path, form, encoding):
    assert read(tmp_path, FORMS[form].replace("\n", "\r\n"), encoding).tolist() == MATRIX


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has 0 rows"),
        (CLEAN * 2, "has 4 rows"),
        ("1e-5,0\n1e-6", "line 2: there are 1 numbers"),
        ("1e-5,0,0\n0,1e-5,0\n0,0,1e-5", "line 1: there are 3 numbers"),
        ("1e-5,0\n0,nan", "line 2: not every entry is a finite number"),
        ("0 " * 2**22 + "0", "the limit"),
    ],
    ids=range(6),
)
def test_a_bad_table_is_refused(tmp_path, text, message):
    with pytest.raises(RhoError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 0.5, 0], [0, 1, 0], [0, 0, 1]], "not symmetric in row 1, column 2"),
        ([[1, 2, 0], [2, 1, 0], [0, 0, 1]], "correlation beyond 1"),
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "not positive"),
        (np.diag([1, -1, 1]), "negative variance"),
    ],
)
def test_what_is_no_covariance_is_refused(matrix, message):
    with pytest.raises(RhoError, match=message):
        covariance_root(1e-6 * np.array(matrix), 3, "C")


def test_a_small_archive_of_a_large_array_is_refused(tmp_path):
    np.savez_compressed(tmp_path / "large.npz", np.zeros((1100, 1100)))
    with pytest.raises(RhoError, match="beyond 8 MiB"):
        read_covariance(tmp_path / "large.npz", 2)


@settings(max_examples=200)
@given(
    st.sampled_from(list(FORMS.values())),
    st.integers(0, 60),
    st.text(',;\t "#[\ne-.019', max_size=4),
)
def test_damage_is_refused_or_gives_a_covariance(tmp_path_factory, text, place, noise):
    with contextlib.suppress(RhoError):
        matrix = read(tmp_path_factory.getbasetemp(), text[:place] + noise + text[place:])
        root = covariance_root(matrix, 2, "C")
        assert np.diag(root.T @ root) == pytest.approx(np.diag(matrix))
