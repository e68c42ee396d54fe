"""Text files as people save them."""

import codecs
from pathlib import Path

from rhogpu.errors import RhoError, read_error

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path | str, what: str, limit: int = 2**20, *, lenient: bool = False) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with no byte-order mark and "\\n" for newlines.

    A legacy code page cannot be told from its bytes, so it is refused. With `lenient`, its
    non-ASCII characters become U+FFFD, for callers that take only numbers and ASCII names.
    """
    try:
        with open(path, "rb") as file:
            raw = file.read(limit + 1)
    except OSError as fault:
        raise read_error(path, what, fault) from None
    if len(raw) > limit:
        raise RhoError(f"{path} is larger than {limit // 1024} KiB, the limit for a {what}")
    encoding = _encoding(raw)
    if encoding == "utf-8" and b"\0" in raw:
        raise RhoError(f"{path} is a binary file, not a {what}. Save it as plain text.")
    try:
        text = raw.decode(encoding, "replace" if lenient else "strict")
    except UnicodeDecodeError as fault:
        line = raw[: fault.start].decode(encoding, "replace").count("\n") + 1
        raise RhoError(
            f"{path}, line {line}: this is not {encoding.upper()} text. Save the {what} as UTF-8."
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Unmarked UTF-16 of mostly ASCII text has a zero in every second byte, and none between.
    even, odd = raw[0::2].count(0), raw[1::2].count(0)
    if max(even, odd) > len(raw) / 4 and min(even, odd) <= len(raw) / 100:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
