"""The text form of a meson's matrix, such as "gy g5 Dz - gz g5 Dy"."""

import math
import re

from rhogpu.errors import RhoError
from rhogpu.operators.gammas import G5, multiply
from rhogpu.operators.shapes import FACTORS, Shape

_GAMMAS = {"gx": 1, "gy": 2, "gz": 4, "gt": 8, "g5": G5}
_SPELLINGS = {name.lower(): name for name in ("i", *_GAMMAS, *FACTORS)}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|\w+|[^\s*]")


def parse_matrix(text: str) -> list[tuple[complex, int, Shape]]:
    """The weight, gamma mask and shape of each term."""
    groups: list[tuple[int, list[str]]] = []
    for token in _TOKEN.findall(text):
        if token in ("+", "-"):
            groups.append((-1 if token == "-" else 1, []))
        elif groups:
            groups[-1][1].append(token)
        else:
            groups.append((1, [token]))
    if not groups or not all(factors for _, factors in groups):
        raise RhoError(f'the matrix {text!r} has an empty term. The unit matrix is "1".')
    return [_parse_term(sign, factors, text) for sign, factors in groups]


def _parse_term(weight: complex, factors: list[str], text: str) -> tuple[complex, int, Shape]:
    factors = [_SPELLINGS.get(factor.lower(), factor) for factor in factors]
    for factor in factors:
        if factor == "i":
            weight *= 1j
        elif re.fullmatch(_NUMBER, factor) and math.isfinite(float(factor)):
            weight *= float(factor)
        elif factor not in _GAMMAS and factor not in FACTORS:
            raise RhoError(
                f"unknown factor {factor!r} in the matrix {text!r}. Use numbers, i, "
                f"{', '.join([*_GAMMAS, *sorted(FACTORS)])}, with spaces between them."
            )
    sign, gamma = multiply(*(_GAMMAS[factor] for factor in factors if factor in _GAMMAS))
    return sign * weight, gamma, tuple(factor for factor in factors if factor in FACTORS)
