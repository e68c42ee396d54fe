"""Numbers with errors as physicists write them: 0.5107(40)."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal

from rhogpu.errors import RhoError

_DIGITS = r"(?:\d+\.?\d*|\.\d+)"
_EXPONENT = r"(?:e[-+]?\d{1,3})?"
_MEASUREMENT = re.compile(
    rf"(?P<value>[-+]?{_DIGITS})\s*\(\s*(?P<error>{_DIGITS})\s*\)(?P<exponent>{_EXPONENT})"
    rf"|(?P<plain>[-+]?{_DIGITS}{_EXPONENT})"
    rf"(?:\s*(?:\+/?-|±)\s*(?P<plus_minus>{_DIGITS}{_EXPONENT}))?"
)
_LONGEST = 100


def parse_measurement(text: str) -> tuple[float, float | None]:
    """Value and error of 0.5107(40), 161.03(1.20), 5.1(4)e-1 or 0.51 +- 0.04; None if it has none.

    A decimal comma and Fortran's D exponent are accepted.
    """
    spelt = text.strip().lower().replace("\N{MINUS SIGN}", "-").replace(",", ".").replace("d", "e")
    match = _MEASUREMENT.fullmatch(spelt) if len(spelt) <= _LONGEST else None
    if match is None:
        raise RhoError(f"{text[:_LONGEST]!r} is not a number such as 0.5107 or 0.5107(40)")
    if match["plain"]:
        value = float(match["plain"])
        error = float(match["plus_minus"]) if match["plus_minus"] else None
    else:
        last_digits = 0 if "." in match["error"] else len(match["value"].partition(".")[2])
        value = float(match["value"] + match["exponent"])
        error = float(Decimal(match["error"] + match["exponent"]).scaleb(-last_digits))
    if not math.isfinite(value + (error or 0)):
        raise RhoError(f"{text!r} is too large a number")
    return value, error


def with_error(value: float | None, *errors: float | None) -> str:
    """The value with each error in brackets, to two digits of the largest. A dash for no value."""
    if value is None or not math.isfinite(value):
        return "-"
    known = [error for error in errors if error is not None and math.isfinite(error)]
    if max(known, default=0) <= 1e-12 * abs(value):
        return f"{value:.6g}"
    decimals = 1 - int(f"{max(known):.1e}".partition("e")[2])
    if decimals <= 0:
        return f"{value:.0f}" + "".join(f"({error:.0f})" for error in known)
    if decimals == 1:
        return f"{value:.1f}" + "".join(f"({error:.1f})" for error in known)
    return f"{value:.{decimals}f}" + "".join(f"({error * 10**decimals:.0f})" for error in known)


def name_some(names: Sequence[str], most: int = 10) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" * (len(names) > most))
