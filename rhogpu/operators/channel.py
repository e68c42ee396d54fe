"""A channel: the operators of one correlator matrix."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rhogpu.errors import RhoError, warn
from rhogpu.operators.content import content
from rhogpu.operators.irreps import shared_irrep
from rhogpu.operators.operator import Operator, Vector
from rhogpu.operators.symmetry import CUBIC_GROUP, IDENTITY
from rhogpu.operators.vanishing import cancels, vanishes

_WORD = r"[A-Za-z0-9][A-Za-z0-9_+-]*"


@dataclass(frozen=True)
class Channel:
    """C_ij(t) = <O_i(t0 + t) O_j(t0)^+>, averaged over the copies of the operators."""

    name: str
    operator_names: tuple[str, ...]
    #: The operators in each equivalent direction and row.
    copies: tuple[tuple[Operator, ...], ...]
    momentum: Vector
    isospin: float
    irrep: str = ""
    polarisation: Vector = (0, 0, 0)


def make_channel(
    name: str, operators: Mapping[str, Operator], dims: Sequence[int], *, average: bool = False
) -> Channel:
    """A checked channel. `average` takes the mean over the 24 cubic rotations of the operators."""
    if not re.fullmatch(f"{_WORD}/{_WORD}", name):
        raise RhoError(
            f'the channel name {name!r} must be like "a1/000": two words of letters, digits, '
            "_, + and -"
        )
    if not operators:
        raise RhoError(f"channel {name} has no operators")
    for label, operator in operators.items():
        if not re.fullmatch(_WORD, label):
            raise RhoError(
                f"channel {name}: the operator name {label!r} must be letters, digits, _, + and -"
            )
        if vanishes(operator, dims):
            raise RhoError(f"channel {name}: operator {label} vanishes, {_why(operator, dims)}")
    momenta = {p: label for label, operator in operators.items() for p in operator.momenta}
    isospins = {operator.isospin: label for label, operator in operators.items()}
    strange = {operator.strangeness: label for label, operator in operators.items()}
    numbers: dict[str, Mapping[Any, str]] = {
        "total momenta": momenta,
        "isospins": isospins,
        "values of strangeness": strange,
    }
    for kind, found in numbers.items():
        if len(found) > 1:
            listed = ", ".join(f"{label} has {value}" for value, label in found.items())
            raise RhoError(
                f"channel {name} mixes {kind}, which do not correlate: {listed}. "
                "Give each its own channel."
            )
    if average and len(set(dims[:3])) > 1:
        raise RhoError(f"channel {name}: an average over rotations needs a cubic box")
    _warn_of_both_g_parities(name, operators)
    rotations = [g for g in CUBIC_GROUP if g.is_proper] if average else [IDENTITY]
    copies = tuple(tuple(map(g.operator, operators.values())) for g in rotations)
    irrep, polarisation = shared_irrep(list(operators.values()), min(momenta))
    return Channel(name, tuple(operators), copies, min(momenta), min(isospins), irrep, polarisation)


def _warn_of_both_g_parities(name: str, operators: Mapping[str, Operator]) -> None:
    """Unlike two pions, a kaon and an antikaon of given momenta have no G parity by themselves."""
    if not any("s" in b.flavours for o in operators.values() for m, _ in o.terms for b in m):
        return
    contents = {label: content(operator) for label, operator in operators.items()}
    signs = {found.g_parity for found in contents.values()} - {0}
    mixed = [
        label
        for label, found in contents.items()
        if not found.g_parity and any(m.strangeness for p in found.products for m in p)
    ]
    if mixed and len(signs) == 1:
        warn(
            f"channel {name}: {', '.join(mixed)} would also create states of the other G parity "
            f"than its other operators. Give it g_parity = {min(signs)}, which adds or subtracts "
            "the pair with kaon and antikaon exchanged."
        )


def _why(operator: Operator, dims: Sequence[int]) -> str:
    if cancels(operator):
        return (
            "because its terms cancel. Check their signs, the projection, and Bose symmetry: "
            "two like mesons are even under exchange for isospin 0 and 2, and odd for isospin 1. "
            "For two kaons it is the reverse."
        )
    box = "x".join(map(str, dims[:3]))
    return f"because momenta that differ by L are equal on this {box} box. Use smaller momenta."
