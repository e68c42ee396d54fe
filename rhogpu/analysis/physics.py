"""What a channel's operators create, from their contents. No name has any meaning here."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from rhogpu.scattering.frame import Frame
from rhogpu.scattering.names import KAON_AND_PION, TWO_PIONS, Names
from rhogpu.storage.content import Content
from rhogpu.storage.correlator_file import CorrelatorMatrix

Kind = Literal["pion", "kaon", "rho", "s-wave", "K-pi 1/2", "K-pi 3/2", "other"]
#: The two squared momenta, which fix the energy of two free mesons. The kaon's is the first, and
#: those of like mesons ascend.
Shell: TypeAlias = tuple[int, ...]
#: Modes, and the sigma of a profile.
Width: TypeAlias = tuple[int, float | None]

# As many as the paper's figure compares. Each costs a further analysis of the channel.
_WIDTHS_COMPARED = 3


@dataclass(frozen=True)
class Pair:
    """The mesons that scatter in a kind of channel, and their names."""

    mesons: tuple[Kind, Kind]
    short: str
    adjective: str
    names: Names


_TWO_PIONS = Pair(("pion", "pion"), "pi-pi", "two-pion", TWO_PIONS)
_KAON_AND_PION = Pair(("kaon", "pion"), "K-pi", "K-pi", KAON_AND_PION)
MESONS: tuple[Kind, ...] = ("pion", "kaon")
KAON_PION: tuple[Kind, ...] = ("K-pi 1/2", "K-pi 3/2")
PAIRS: dict[Kind, Pair] = {"rho": _TWO_PIONS, "s-wave": _TWO_PIONS}
PAIRS |= dict.fromkeys(KAON_PION, _KAON_AND_PION)


def channel_kind(matrix: CorrelatorMatrix) -> Kind:
    if not all(name in matrix.contents for name in matrix.operators):
        return "other"
    contents = [found for name in matrix.operators if (found := matrix.contents[name]).products]
    if contents and all(found.is_pions(1) for found in contents):
        return "pion"
    if contents and all(found.is_kaon for found in contents):
        return "kaon"
    has_pairs, is_vector = bool(pair_operators(matrix)), any(matrix.polarisation)
    if contents and all(abs(found.strangeness) == 1 for found in contents):
        if has_pairs and (is_vector or has_s_wave(matrix)):
            return "K-pi 1/2" if matrix.isospin == 0.5 else "K-pi 3/2"
        return "K-pi 1/2" if is_vector and matrix.isospin == 0.5 else "other"
    if any(found.g_parity != 1 for found in contents):
        return "other"
    if matrix.isospin == 1 and is_vector:
        return "rho"
    return "s-wave" if matrix.isospin == 2 and has_s_wave(matrix) and has_pairs else "other"


def pair_of(matrix: CorrelatorMatrix) -> Pair:
    is_strange = any(found.strangeness for found in matrix.contents.values())
    return _KAON_AND_PION if is_strange else _TWO_PIONS


def has_s_wave(matrix: CorrelatorMatrix) -> bool:
    """Bose symmetry forbids it to two pions of isospin 1."""
    return matrix.irrep in ("A1", "A1g") and matrix.isospin != 1


def has_resonance(kind: Kind, matrix: CorrelatorMatrix) -> bool:
    """Whether the rho or the K* adds a level to those of the pairs."""
    return kind in ("rho", "K-pi 1/2") and any(matrix.polarisation)


def frame_of(kind: Kind, momentum: Sequence[int], irrep: str) -> Frame:
    """Raises RhoError where there is no quantisation condition."""
    x, y, z = momentum
    if kind in KAON_PION:
        return Frame.lowest((x, y, z), irrep)
    return Frame((x, y, z), irrep, wave=int(kind == "rho"))


def pair_operators(matrix: CorrelatorMatrix, among: Iterable[str] | None = None) -> tuple[str, ...]:
    """Those of two pions, or of a kaon and a pion. Strangeness keeps the two kinds apart."""
    return _operators(matrix, among, lambda found: found.is_pions(2) or found.is_kaon_pion)


def two_kaon_operators(
    matrix: CorrelatorMatrix, among: Iterable[str] | None = None
) -> tuple[str, ...]:
    def is_two_kaons(found: Content) -> bool:
        pairs = (len(p) == 2 and all(meson.is_kaon for meson in p) for p in found.products)
        return bool(found.products) and all(pairs)

    return _operators(matrix, among, is_two_kaons)


def _operators(
    matrix: CorrelatorMatrix, among: Iterable[str] | None, test: Callable[[Content], bool]
) -> tuple[str, ...]:
    names = matrix.operators if among is None else among
    return tuple(n for n in names if n in matrix.contents and test(matrix.contents[n]))


def pair_states(matrix: CorrelatorMatrix, among: Iterable[str]) -> list[Shell | None]:
    return free_states(matrix, pair_operators(matrix, among))


def free_states(matrix: CorrelatorMatrix, pairs: Iterable[str]) -> list[Shell | None]:
    """The free level that each independent one of `pairs` resembles, or None if it is not known.

    One pair of momenta at several widths is one state. Operators that differ in nothing that is
    recorded are the repeats of an irrep within a shell, or they sum over several shells.
    """
    variants: dict[Shell | None, Counter[object]] = {}
    for name in pairs:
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
    pairs, short = pair_operators(matrix, everything), pair_of(matrix).short
    kaons = two_kaon_operators(matrix, everything)
    others = tuple(name for name in everything if name not in pairs)
    singles = [n for n in others if all(len(p) == 1 for p in matrix.contents[n].products)]
    by_width: dict[Width, tuple[str, ...]] = {}
    for name in singles:
        if len(widths := _widths(matrix.contents[name])) == 1:
            by_width[min(widths)] = (*by_width.get(min(widths), ()), name)
    suffix = f" + {short}" if pairs else ""
    sets = {frozenset(everything): ("all", tuple(everything))}
    parts = [
        (f"width {width_names.get(width, width[0])}{suffix}", group + pairs)
        for width, group in list(by_width.items())[:_WIDTHS_COMPARED]
    ]
    parts += [(singles[0] + suffix, (singles[0], *pairs))] if singles else []
    parts += [(f"no {short}", others)] if others else []
    if kaons and (rest := tuple(name for name in everything if name not in kaons)):
        parts.insert(0, ("no K-Kbar", rest))
    for label, operators in parts:
        sets.setdefault(frozenset(operators), (label, operators))
    return dict(sets.values())


def _widths(content: Content) -> frozenset[Width]:
    return frozenset((meson.modes, meson.sigma) for p in content.products for meson in p)


def _lowest_shell(content: Content) -> Shell | None:
    if not all(meson.momentum for product in content.products for meson in product):
        return None
    shells = [[sum(n * n for n in m.momentum) for m in p] for p in content.products]
    if content.is_kaon_pion:  # momentum costs the heavier meson less energy
        return tuple(min(shells, key=lambda shell: (sum(shell), shell[1])))
    return tuple(sorted(min(shells, key=sum)))
