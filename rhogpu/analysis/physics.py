"""What a channel's operators create, from their contents. No name has any meaning here."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, TypeAlias

from rhogpu.storage.content import Content
from rhogpu.storage.correlator_file import CorrelatorMatrix

Kind = Literal["pion", "rho", "s-wave", "other"]
#: The two squared momenta, in ascending order, which fix the energy of two free pions.
Shell: TypeAlias = tuple[int, ...]
#: Modes, and the sigma of a profile.
Width: TypeAlias = tuple[int, float | None]

# As many as the paper's figure compares. Each costs a further analysis of the channel.
_WIDTHS_COMPARED = 3


def channel_kind(matrix: CorrelatorMatrix) -> Kind:
    if not all(name in matrix.contents for name in matrix.operators):
        return "other"
    contents = [found for name in matrix.operators if (found := matrix.contents[name]).products]
    if contents and all(found.is_pions(1) for found in contents):
        return "pion"
    if any(found.g_parity != 1 for found in contents):
        return "other"
    if matrix.isospin == 1 and any(matrix.polarisation):
        return "rho"
    scalar = matrix.irrep in ("A1", "A1g")
    return "s-wave" if matrix.isospin == 2 and scalar and two_pion_operators(matrix) else "other"


def two_pion_operators(
    matrix: CorrelatorMatrix, among: Iterable[str] | None = None
) -> tuple[str, ...]:
    names = matrix.operators if among is None else among
    return tuple(n for n in names if n in matrix.contents and matrix.contents[n].is_pions(2))


def two_pion_states(matrix: CorrelatorMatrix, among: Iterable[str]) -> list[Shell | None]:
    """The free level that each independent pi-pi operator resembles, or None if it is not known.

    One pair of momenta at several widths is one state. Operators that differ in nothing that is
    recorded are the repeats of an irrep within a shell, or they sum over several shells.
    """
    variants: dict[Shell | None, Counter[object]] = {}
    for name in two_pion_operators(matrix, among):
        content = matrix.contents[name]
        variant = _widths(content), content.time_reflection
        variants.setdefault(_lowest_shell(content), Counter())[variant] += 1
    return [shell for shell, counts in variants.items() for _ in range(max(counts.values()))]


def reflection_signs(matrix: CorrelatorMatrix) -> list[int]:
    """Each operator's under time reflection, and 0 where it has none or none is recorded."""
    return [c.time_reflection if (c := matrix.contents.get(n)) else 0 for n in matrix.operators]


def operator_sets(
    matrix: CorrelatorMatrix, everything: Sequence[str], width_names: Mapping[Width, str]
) -> dict[str, tuple[str, ...]]:
    """The whole basis and the parts of it that the paper's figure compares, by their labels."""
    pairs = two_pion_operators(matrix, everything)
    others = tuple(name for name in everything if name not in pairs)
    singles = [n for n in others if all(len(p) == 1 for p in matrix.contents[n].products)]
    by_width: dict[Width, tuple[str, ...]] = {}
    for name in singles:
        if len(widths := _widths(matrix.contents[name])) == 1:
            by_width[min(widths)] = (*by_width.get(min(widths), ()), name)
    suffix = " + pi-pi" if pairs else ""
    sets = {frozenset(everything): ("all", tuple(everything))}
    parts = [
        (f"width {width_names.get(width, width[0])}{suffix}", group + pairs)
        for width, group in list(by_width.items())[:_WIDTHS_COMPARED]
    ]
    parts += [(singles[0] + suffix, (singles[0], *pairs))] if singles else []
    parts += [("no pi-pi", others)] if others else []
    for label, operators in parts:
        sets.setdefault(frozenset(operators), (label, operators))
    return dict(sets.values())


def _widths(content: Content) -> frozenset[Width]:
    return frozenset((meson.modes, meson.sigma) for p in content.products for meson in p)


def _lowest_shell(content: Content) -> Shell | None:
    if not all(meson.momentum for product in content.products for meson in product):
        return None
    shells = (sorted(sum(n * n for n in m.momentum) for m in p) for p in content.products)
    return tuple(min(shells, key=sum))
