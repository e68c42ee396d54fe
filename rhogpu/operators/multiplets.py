"""The isospin multiplets of one meson, and their coupling to that of two.

pi+ = dbar u, pi- = ubar d and pi0 = (ubar u - dbar d) / sqrt 2. The kaons are K+ = sbar u and
K0 = sbar d, and the antikaons their charge conjugates. A member of those is named by its light
quark, so "u" is K+ or K-.
"""

from typing import Literal, TypeAlias

from rhogpu.operators.operator import Bilinear, Operator

MesonFlavour: TypeAlias = Literal["light", "kaon", "antikaon", "strange"]
Multiplet: TypeAlias = Literal["kaon", "antikaon", "triplet", "singlet"]
#: The members of the first and the second meson, and their weight.
_Coupling: TypeAlias = list[tuple[str, str, float]]

_HALF, _THIRD, _SIXTH = 2**-0.5, 3**-0.5, 6**-0.5
#: For each flavour, its isospins, the default first, and the bilinears of the member that is used.
STATES: dict[MesonFlavour, dict[float, dict[str, float]]] = {
    "light": {1: {"uu": _HALF, "dd": -_HALF}, 0: {"uu": _HALF, "dd": _HALF}},
    "kaon": {0.5: {"su": 1.0}},
    "antikaon": {0.5: {"us": 1.0}},
    "strange": {0: {"ss": 1.0}},
}
# Each other member, from one bilinear of that one: its flavours, theirs, and a factor.
_MEMBERS = {
    "+": {"uu": ("du", 1 / _HALF)},
    "-": {"uu": ("ud", 1 / _HALF)},
    "d": {"su": ("sd", 1.0), "us": ("ds", 1.0)},
}
_USED = {"singlet": "0", "triplet": "0", "kaon": "u", "antikaon": "u"}

_TWO_TRIPLETS: dict[float, _Coupling] = {
    0: [("+", "-", _THIRD), ("-", "+", _THIRD), ("0", "0", _THIRD)],
    1: [("+", "-", _HALF), ("-", "+", -_HALF)],
    2: [("+", "-", -_SIXTH), ("-", "+", -_SIXTH), ("0", "0", 2 * _SIXTH)],
}
_LIKE_DOUBLETS: dict[float, _Coupling] = {
    0: [("u", "d", _HALF), ("d", "u", -_HALF)],
    1: [("u", "d", _HALF), ("d", "u", _HALF)],
}
_COUPLINGS: dict[tuple[Multiplet, Multiplet], dict[float, _Coupling]] = {
    ("triplet", "triplet"): _TWO_TRIPLETS,
    ("kaon", "kaon"): _LIKE_DOUBLETS,
    ("antikaon", "antikaon"): _LIKE_DOUBLETS,
    ("kaon", "antikaon"): {
        0: [("u", "u", _HALF), ("d", "d", _HALF)],
        1: [("u", "u", _HALF), ("d", "d", -_HALF)],
    },
    ("kaon", "triplet"): {
        0.5: [("d", "+", 2 * _SIXTH), ("u", "0", _THIRD)],
        1.5: [("u", "+", 1.0)],
    },
    ("antikaon", "triplet"): {
        0.5: [("d", "-", 2 * _SIXTH), ("u", "0", _THIRD)],
        1.5: [("u", "-", 1.0)],
    },
}


def couplings(first: Operator, second: Operator) -> dict[float, _Coupling]:
    """By total isospin. The order of unlike multiplets changes no sign."""
    a, b = _multiplet(first), _multiplet(second)
    if "singlet" in (a, b):
        return {first.isospin + second.isospin: [(_USED[a], _USED[b], 1.0)]}
    if (a, b) in _COUPLINGS:
        return _COUPLINGS[a, b]
    return {total: [(y, x, w) for x, y, w in terms] for total, terms in _COUPLINGS[b, a].items()}


def member(single: Operator, name: str) -> list[tuple[Bilinear, complex]]:
    """Of one meson's multiplet."""
    terms = [(bilinear, weight) for (bilinear,), weight in single.terms]
    if name in _USED.values():
        return terms
    return [
        (Bilinear(image[0], vertex), weight * image[1])
        for (flavours, vertex), weight in terms
        if (image := _MEMBERS[name].get(flavours))
    ]


def _multiplet(single: Operator) -> Multiplet:
    if single.isospin == 0.5:
        return "antikaon" if single.strangeness < 0 else "kaon"
    return "triplet" if single.isospin else "singlet"
