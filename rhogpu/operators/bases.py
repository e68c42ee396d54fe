"""The channels that a run measures: the rho in three or ten irreps, the pion, and users' own."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rhogpu.errors import RhoError, warn
from rhogpu.lattice.box import momentum_unit
from rhogpu.operators.channel import Channel
from rhogpu.operators.mesons import meson
from rhogpu.operators.operator import Operator, Vector, Width, opposite
from rhogpu.operators.pion_pairs import EnergyCut, pion_pairs
from rhogpu.operators.settings import OperatorSettings
from rhogpu.operators.symmetry import CUBIC_GROUP, INVERSION, Rotation, combine, row_projectors
from rhogpu.operators.user_channels import user_channels
from rhogpu.operators.vanishing import vanishes


class _Irrep(NamedTuple):
    dataset: str
    momentum: Vector
    name: str
    polarisation: Vector


_PAPER = (
    _Irrep("rho/000", (0, 0, 0), "T1u", (0, 0, 1)),
    _Irrep("rho/001", (0, 0, 1), "A1", (0, 0, 1)),
    _Irrep("rho/110", (1, 1, 0), "A1", (1, 1, 0)),
)
_FURTHER = (
    _Irrep("rho/001_E", (0, 0, 1), "E", (1, 0, 0)),
    _Irrep("rho/110_B1", (1, 1, 0), "B1", (0, 0, 1)),
    _Irrep("rho/110_B2", (1, 1, 0), "B2", (1, -1, 0)),
    _Irrep("rho/111_A1", (1, 1, 1), "A1", (1, 1, 1)),
    _Irrep("rho/111_E", (1, 1, 1), "E", (1, -1, 0)),
    _Irrep("rho/002_A1", (0, 0, 2), "A1", (0, 0, 1)),
    _Irrep("rho/002_E", (0, 0, 2), "E", (1, 0, 0)),
)
_IRREPS = {"paper": _PAPER, "extended": _PAPER + _FURTHER, "pion": ()}
# A component of the paper's O1 to O5, filled in with a cyclic permutation of x, y, z.
_RHO_MATRICES = ("g{0}", "gt g{0}", "g{0} LR", "D{0}", "g{1} g5 D{2} - g{2} g5 D{1}")
_PION_MATRICES = ("g5", "g5 gt")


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
    cut = EnergyCut((settings.pion_mass or 0) / unit, (settings.max_energy or 0) / unit)
    mesons = [_rho(irrep, steps, profiles, dims, cut) for irrep in _IRREPS[settings.basis]]
    mesons += user_channels(settings.channels, steps | profiles, dims)
    momenta = [irrep.momentum for irrep in _PAPER + _IRREPS[settings.basis]] + [
        bilinear.vertex.momentum
        for channel in mesons
        for operator in channel.copies[0]
        for monomial, _ in operator.terms
        if len(monomial) > 1
        for bilinear in monomial
    ]
    frames = dict.fromkeys(map(_standard_direction, momenta))
    return mesons + [_pion(momentum, steps | profiles) for momentum in frames]


def _profiles(sigmas: Mapping[str, float], widths: Mapping[str, int]) -> dict[str, Width]:
    for name in sigmas:
        if name in widths:
            raise RhoError(f"operators.profiles: {name!r} already names a width. Rename it.")
    return {name: Width(max(widths.values()), sigma) for name, sigma in sigmas.items()}


def _rho(
    irrep: _Irrep,
    steps: Mapping[str, Width],
    profiles: Mapping[str, Width],
    dims: Sequence[int],
    cut: EnergyCut,
) -> Channel:
    dataset, momentum, name, polarisation = irrep
    largest = max(steps, key=lambda label: steps[label])
    pairs = pion_pairs(momentum, polarisation, steps[largest], dims[0], cut)
    operators = (
        _vector_mesons(irrep, steps)
        | {f"O{k}{largest}": pair for k, pair in enumerate(pairs, len(_RHO_MATRICES) + 1)}
        | _vector_mesons(irrep, profiles)
    )
    # On the edge of the Brillouin zone some vanish. An exact zero is safer than rounding noise.
    if 2 * max(momentum) >= max(dims[:3]):
        operators = {k: 0 * o if vanishes(o, dims) else o for k, o in operators.items()}
    rows = [
        tuple(combine(operator, projector) for operator in operators.values())
        for projector in row_projectors(momentum, polarisation)
    ]
    copies = _in_each_direction(rows, momentum, three_directions=irrep in _PAPER)
    return Channel(dataset, tuple(operators), copies, momentum, 1, name, polarisation)


def _vector_mesons(irrep: _Irrep, widths: Mapping[str, Width]) -> dict[str, Operator]:
    operators = {}
    for label, width in widths.items():
        for number, matrix in enumerate(_RHO_MATRICES, 1):
            x, y, z = (
                size * meson(matrix.format(*axes), width, irrep.momentum)
                for size, axes in zip(irrep.polarisation, ("xyz", "yzx", "zxy"), strict=True)
            )
            operators[f"O{number}{label}"] = x + y + z
    return operators


def _pion(momentum: Vector, widths: Mapping[str, Width]) -> Channel:
    operators = {
        f"O{number}{label}": meson(matrix, width, momentum)
        for label, width in widths.items()
        for number, matrix in enumerate(_PION_MATRICES, 1)
    }
    in_paper = any(momentum == irrep.momentum for irrep in _PAPER)
    copies = _in_each_direction([tuple(operators.values())], momentum, three_directions=in_paper)
    digits = ("" if max(momentum) < 10 else "_").join(map(str, momentum))
    return Channel(f"pion/{digits}", tuple(operators), copies, momentum, 1)


def _standard_direction(momentum: Vector) -> Vector:
    low, middle, high = sorted(map(abs, momentum))
    return (high, high, 0) if low == 0 and middle == high else (low, middle, high)


def _in_each_direction(
    rows: Sequence[tuple[Operator, ...]], momentum: Vector, three_directions: bool
) -> tuple[tuple[Operator, ...], ...]:
    """The paper's three directions are those with no negative component."""
    rotations: dict[Vector, Rotation] = {}
    for rotation in CUBIC_GROUP:
        image = rotation.vector(momentum)
        if min(image) >= 0 if three_directions else image >= opposite(image):
            rotations.setdefault(image, rotation)
    copies = [tuple(map(g.operator, row)) for g in rotations.values() for row in rows]
    if not three_directions:
        # With rows that are inverted too, the traces at -d are complex conjugates of those at d.
        copies += [tuple(map(INVERSION.operator, copy)) for copy in copies]
    return tuple(copies)
