"""The channels that a run measures: the rho or K-pi, their single mesons, and users' own."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rhogpu.errors import RhoError, warn
from rhogpu.lattice.box import momentum_unit
from rhogpu.operators.channel import Channel
from rhogpu.operators.mesons import meson
from rhogpu.operators.multiplets import MesonFlavour
from rhogpu.operators.operator import Operator, Vector, Width, opposite
from rhogpu.operators.pairs import (
    KAON_ANTIKAON,
    PION_PION,
    EnergyCut,
    Species,
    kaon_pion,
    meson_pairs,
)
from rhogpu.operators.settings import OperatorSettings
from rhogpu.operators.symmetry import CUBIC_GROUP, INVERSION, Rotation, combine, irrep_rows
from rhogpu.operators.user_channels import user_channels
from rhogpu.operators.vanishing import vanishes


class _Irrep(NamedTuple):
    momentum: Vector
    name: str
    #: (0, 0, 0) for the s wave at rest.
    polarisation: Vector

    @property
    def is_trivial(self) -> bool:
        return self.name in ("A1", "A1g")


_PAPER = (
    _Irrep((0, 0, 0), "T1u", (0, 0, 1)),
    _Irrep((0, 0, 1), "A1", (0, 0, 1)),
    _Irrep((1, 1, 0), "A1", (1, 1, 0)),
)
_FURTHER = (
    _Irrep((0, 0, 1), "E", (1, 0, 0)),
    _Irrep((1, 1, 0), "B1", (0, 0, 1)),
    _Irrep((1, 1, 0), "B2", (1, -1, 0)),
    _Irrep((1, 1, 1), "A1", (1, 1, 1)),
    _Irrep((1, 1, 1), "E", (1, -1, 0)),
)
_FASTER = (_Irrep((0, 0, 2), "A1", (0, 0, 1)), _Irrep((0, 0, 2), "E", (1, 0, 0)))
_RHO_IRREPS = {"paper": _PAPER, "extended": _PAPER + _FURTHER + _FASTER}
_KAON_PION_IRREPS = sorted((_Irrep((0, 0, 0), "A1g", (0, 0, 0)), *_PAPER, *_FURTHER))
# A component of the paper's O1 to O5, filled in with a cyclic permutation of x, y, z.
_VECTOR_MATRICES = ("g{0}", "gt g{0}", "g{0} LR", "D{0}", "g{1} g5 D{2} - g{2} g5 D{1}")
_SCALAR_MATRICES = ("1", "LR", "gx Dx + gy Dy + gz Dz")
_PSEUDOSCALAR_MATRICES = ("g5", "g5 gt")
# The group of each pseudoscalar's datasets, and the bilinears whose momenta it is measured at.
_PSEUDOSCALARS: dict[MesonFlavour, tuple[str, tuple[str, ...]]] = {
    "light": ("pion", ("uu", "dd", "ud", "du")),
    "kaon": ("kaon", ("su", "sd", "us", "ds")),
}


def channels(
    settings: OperatorSettings,
    widths: Mapping[str, int],
    dims: Sequence[int],
    anisotropy: float = 1.0,
) -> list[Channel]:
    """`widths` maps names to numbers of modes, and `dims` is (x, y, z, t).

    `anisotropy` is an estimate of a_s / a_t, for the free energies by which pairs are chosen.
    """
    steps = {name: Width(modes) for name, modes in widths.items()}
    profiles = _profiles(settings.profiles, widths)
    if len(set(dims[:3])) > 1:
        warn(
            f"the {'x'.join(map(str, dims[:3]))} box is not cubic, so the correlators average "
            "over directions that are not equivalent, and give no phase shifts"
        )
    unit = float(momentum_unit(dims[0] * anisotropy))
    energies = settings.pion_mass, settings.max_energy, settings.kaon_mass
    basis = _Basis(steps, profiles, dims, EnergyCut(*((e or 0) / unit for e in energies)))
    mesons = [basis.rho(i, settings.kaon_pairs) for i in _RHO_IRREPS.get(settings.basis, ())]
    if settings.basis == "kpi":
        mesons += [basis.kaon_pion(i, isospin) for isospin in (0.5, 1.5) for i in _KAON_PION_IRREPS]
    frames = [irrep.momentum for irrep in _PAPER] + [channel.momentum for channel in mesons]
    own = user_channels(settings.channels, steps | profiles, dims)
    mesons += own
    flavours: list[MesonFlavour] = ["light", "kaon"] if settings.has_kaons else ["light"]
    for flavour in flavours:
        momenta = frames + _in_pairs(mesons, _PSEUDOSCALARS[flavour][1])
        standard = dict.fromkeys(map(_standard_direction, momenta))
        mesons += [basis.pseudoscalar(flavour, momentum) for momentum in standard]
    names = [channel.name for channel in mesons]
    if taken := [channel.name for channel in own if names.count(channel.name) > 1]:
        raise RhoError(f"operators.channels: rename {taken[0]!r}, which the basis has already")
    return mesons


def _profiles(sigmas: Mapping[str, float], widths: Mapping[str, int]) -> dict[str, Width]:
    for name in sigmas:
        if name in widths:
            raise RhoError(f"operators.profiles: {name!r} already names a width. Rename it.")
    return {name: Width(max(widths.values()), sigma) for name, sigma in sigmas.items()}


def _in_pairs(measured: Iterable[Channel], flavours: Sequence[str]) -> list[Vector]:
    """The momenta that bilinears of these flavours have in operators of two mesons."""
    return [
        bilinear.vertex.momentum
        for channel in measured
        for operator in channel.copies[0]
        for monomial, _ in operator.terms
        if len(monomial) > 1
        for bilinear in monomial
        if bilinear.flavours in flavours
    ]


@dataclass(frozen=True)
class _Basis:
    steps: Mapping[str, Width]
    profiles: Mapping[str, Width]
    dims: Sequence[int]
    cut: EnergyCut

    def rho(self, irrep: _Irrep, kaon_pairs: bool) -> Channel:
        operators = (
            _vector_mesons(irrep, self.steps, "light")
            | self._pairs(irrep, PION_PION, "O", len(_VECTOR_MATRICES) + 1)
            | _vector_mesons(irrep, self.profiles, "light")
            | (self._pairs(irrep, KAON_ANTIKAON, "K") if kaon_pairs else {})
        )
        rows, momentum = self._rows(irrep, operators), irrep.momentum
        copies = _in_each_direction(rows, momentum, three_directions=irrep in _PAPER)
        name = f"rho/{_digits(momentum)}" + f"_{irrep.name}" * (irrep not in _PAPER)
        return Channel(name, tuple(operators), copies, momentum, 1, *irrep[1:])

    def kaon_pion(self, irrep: _Irrep, isospin: float) -> Channel:
        widths = {**self.steps, **self.profiles} if isospin == 0.5 else {}
        operators = _vector_mesons(irrep, widths, "kaon") if any(irrep.polarisation) else {}
        if irrep.is_trivial:
            operators |= _mesons("S", _SCALAR_MATRICES, widths, irrep.momentum, "kaon")
        operators |= self._pairs(irrep, kaon_pion(isospin), "P")
        # The traces at -d are no conjugates of those at d, but of the antikaon's, and cost as much.
        copies = _rotated(self._rows(irrep, operators), irrep.momentum, three_directions=False)
        name = f"kpi{round(2 * isospin)}/{_digits(irrep.momentum)}_{irrep.name}"
        return Channel(name, tuple(operators), copies, irrep.momentum, isospin, *irrep[1:])

    def pseudoscalar(self, flavour: MesonFlavour, momentum: Vector) -> Channel:
        widths = {**self.steps, **self.profiles}
        operators = _mesons("O", _PSEUDOSCALAR_MATRICES, widths, momentum, flavour)
        row = tuple(operators.values())
        in_paper = any(momentum == irrep.momentum for irrep in _PAPER)
        if flavour == "light":
            copies = _in_each_direction([row], momentum, three_directions=in_paper)
        else:
            copies = _rotated([row], momentum, three_directions=False)
        name = f"{_PSEUDOSCALARS[flavour][0]}/{_digits(momentum)}"
        return Channel(name, tuple(operators), copies, momentum, row[0].isospin)

    def _pairs(
        self, irrep: _Irrep, species: Species, letter: str, first: int = 1
    ) -> dict[str, Operator]:
        largest = max(self.steps, key=lambda label: self.steps[label])
        where = irrep.momentum, irrep.polarisation
        pairs = meson_pairs(species, *where, self.steps[largest], self.dims[0], self.cut)
        return {f"{letter}{number}{largest}": pair for number, pair in enumerate(pairs, first)}

    def _rows(self, irrep: _Irrep, named: Mapping[str, Operator]) -> list[tuple[Operator, ...]]:
        operators = list(named.values())
        # On the edge of the Brillouin zone some vanish. An exact zero is safer than rounding noise.
        if 2 * max(irrep.momentum) >= max(self.dims[:3]):
            operators = [0 * o if vanishes(o, self.dims) else o for o in operators]
        return [
            tuple(combine(operator, projector) for operator in operators)
            for projector in irrep_rows(irrep.momentum, irrep.polarisation)
        ]


def _vector_mesons(
    irrep: _Irrep, widths: Mapping[str, Width], flavour: MesonFlavour
) -> dict[str, Operator]:
    operators = {}
    for label, width in widths.items():
        for number, matrix in enumerate(_VECTOR_MATRICES, 1):
            x, y, z = (
                size * meson(matrix.format(*axes), width, irrep.momentum, flavour=flavour)
                for size, axes in zip(irrep.polarisation, ("xyz", "yzx", "zxy"), strict=True)
            )
            operators[f"O{number}{label}"] = x + y + z
    return operators


def _mesons(
    letter: str,
    matrices: Sequence[str],
    widths: Mapping[str, Width],
    momentum: Vector,
    flavour: MesonFlavour,
) -> dict[str, Operator]:
    return {
        f"{letter}{number}{label}": meson(matrix, width, momentum, flavour=flavour)
        for label, width in widths.items()
        for number, matrix in enumerate(matrices, 1)
    }


def _digits(momentum: Vector) -> str:
    return ("" if max(momentum) < 10 else "_").join(map(str, momentum))


def _standard_direction(momentum: Vector) -> Vector:
    low, middle, high = sorted(map(abs, momentum))
    return (high, high, 0) if low == 0 and middle == high else (low, middle, high)


def _in_each_direction(
    rows: Sequence[tuple[Operator, ...]], momentum: Vector, three_directions: bool
) -> tuple[tuple[Operator, ...], ...]:
    copies = _rotated(rows, momentum, three_directions)
    if three_directions:
        return copies
    # With rows that are inverted too, the traces at -d are complex conjugates of those at d.
    return (*copies, *(tuple(map(INVERSION.operator, copy)) for copy in copies))


def _rotated(
    rows: Sequence[tuple[Operator, ...]], momentum: Vector, three_directions: bool
) -> tuple[tuple[Operator, ...], ...]:
    """To one of each two opposite directions, or to the paper's, with no negative component."""
    rotations: dict[Vector, Rotation] = {}
    for rotation in CUBIC_GROUP:
        image = rotation.vector(momentum)
        if min(image) >= 0 if three_directions else image >= opposite(image):
            rotations.setdefault(image, rotation)
    return tuple(tuple(map(g.operator, row)) for g in rotations.values() for row in rows)
