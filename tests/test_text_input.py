import pytest

from rhogpu.errors import RhoError
from rhogpu.text_input import read_text

TEXT = "# Prelovšek's \N{GREEK SMALL LETTER RHO}\nkappa = 0.1283\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [(mark, name) for mark in ("", "\ufeff") for name in ("utf-8", "utf-16-le", "utf-16-be")]
    + [("\ufeff", "utf-32-le"), ("\ufeff", "utf-32-be")],
)
def test_every_unicode_form_gives_the_same_text(tmp_path, mark, encoding, newline):
    path = tmp_path / "run.toml"
    path.write_bytes((mark + TEXT.replace("\n", newline)).encode(encoding))
    assert read_text(path, "run file") == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\nb = 'é'\n".encode("cp1252"), "line 2: this is not UTF-8"),
        (b"PK\x03\x04\0\0\0\0\x08\0", "binary file"),
        (b" " * (2**20 + 1), "larger than 1024 KiB"),
    ],
    ids=["code page", "binary", "large"],
)
def test_refusals_name_the_cause(tmp_path, content, message):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(RhoError, match=message):
        read_text(tmp_path / "file", "run file")
