"""From lab-frame energies to the quantisation condition, and to phase shifts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.errors import RhoError
from rhogpu.scattering.frame import Frame
from rhogpu.scattering.kinematics import Dispersion, Kinematics
from rhogpu.scattering.quantisation import EXACT, Condition

# Nearer to a pole than this in q^2, rounding would spoil the other eigenvalues of B by more.
_LEAST_GAP = 1e-8


@dataclass(frozen=True)
class Block:
    """The box matrices of the levels whose rows have the same waves."""

    columns: list[int]
    #: The l of each row of B.
    rows: tuple[int, ...]
    #: (..., column, row), positive. Dividing B and q^(2l+1) cot(delta) by it moves no level.
    scales: RealArray
    #: (..., column, a, b), so divided.
    matrix: RealArray

    @cached_property
    def _eigen(self) -> tuple[RealArray, RealArray]:
        values, vectors = np.linalg.eigh(np.nan_to_num(self.matrix))
        return np.arctan(values) - np.pi / 2, vectors

    @property
    def angle(self) -> RealArray:
        """The sum of -arccot over the eigenvalues. It falls by pi at each free state."""
        if len(self.rows) == 1:
            return np.asarray(np.arctan(self.matrix[..., 0, 0]) - np.pi / 2)
        return np.asarray(self._eigen[0].sum(axis=-1))

    @cached_property
    def unitary(self) -> ComplexArray:
        """(B - i) / (B + i), which has no poles."""
        angles, vectors = self._eigen
        return np.asarray(vectors * np.exp(2j * angles)[..., None, :] @ vectors.mT)


@dataclass(frozen=True)
class PhaseShifts:
    """Each array is (..., level), and NaN where it does not exist."""

    cm_energy: RealArray
    gamma: RealArray
    p_squared: RealArray
    q2: RealArray
    q_cot_delta: RealArray
    """q^(2l+1) cot(delta), where the frame has one partial wave. It is real below threshold too."""
    delta: RealArray
    """Degrees in [0, 180), above threshold."""
    free_levels_below: RealArray
    size: RealArray
    """The largest element of B, which grows without bound next to a free level."""
    blocks: list[Block]

    @property
    def s(self) -> RealArray:
        return self.cm_energy**2


def phase_shifts(
    frames: Sequence[Frame],
    energies: ArrayLike,
    m_pi: ArrayLike,
    length: float | RealArray,
    dispersion: Dispersion = "continuum",
) -> PhaseShifts:
    """Of two pions, in each frame's own wave.

    `energies` is (..., level) with one frame a level. `m_pi` is one number, or (...). `length` is
    the box's L xi. It broadcasts against the energies.
    """
    return shifts_in(Kinematics(length, dispersion), frames, energies, np.asarray(m_pi)[..., None])


def shifts_in(
    box: Kinematics,
    frames: Sequence[Frame],
    energies: ArrayLike,
    m_pi: ArrayLike,
    waves: tuple[int, ...] | None = None,
) -> PhaseShifts:
    """With those of `waves` that each frame holds. `m_pi` broadcasts against the energies."""
    energies, m_pi = np.broadcast_arrays(np.asarray(energies, float), m_pi)
    if energies.shape[-1] != len(frames):
        raise RhoError(f"{len(frames)} frames for {energies.shape[-1]} levels: give one for each")
    cm_energy = box.cm_energy(np.reshape([frame.d for frame in frames], (-1, 3)), energies)
    p_squared = box.p_squared(cm_energy, m_pi)
    q2, shift = p_squared / box.momentum_unit**2, box.shift(cm_energy, m_pi)
    with np.errstate(invalid="ignore", divide="ignore"):
        gamma = energies / cm_energy
    cot, below, size = np.full((3, *q2.shape), np.nan)
    blocks, powers = [], np.empty(len(frames))
    for rows, groups in _by_rows(tuple(frames), waves).items():
        columns = [index for own in groups.values() for index in own]
        gap = _LEAST_GAP if len(rows) > 1 else EXACT
        matrices, counts = zip(
            *(
                condition.evaluate(q2[..., own], gamma[..., own], _columns(shift, own), gap)
                for condition, own in groups.items()
            ),
            strict=True,
        )
        # In the order of the levels, so that a block of all of them needs no selecting.
        order = np.argsort(columns)
        matrix, columns = np.concatenate(matrices, axis=-3)[..., order, :, :], sorted(columns)
        below[..., columns] = np.concatenate(counts, axis=-1)[..., order]
        size[..., columns], powers[columns] = np.abs(matrix).max(axis=(-2, -1)), 2 * rows[0] + 1
        if len(rows) == 1:
            cot[..., columns] = matrix[..., 0, 0]
        roots = (np.abs(q2[..., columns, None]) + 0.25) ** (np.array(rows) / 2 + 0.25)
        scaled = matrix / (roots[..., None] * roots[..., None, :])
        blocks.append(Block(columns, rows, roots**2, scaled))
    with np.errstate(invalid="ignore"):
        delta = np.degrees(np.arctan2(np.sqrt(q2) ** powers, cot)) % 180
    return PhaseShifts(cm_energy, gamma, p_squared, q2, cot, delta, below, size, blocks)


def _columns(values: RealArray | None, own: list[int]) -> RealArray | None:
    return None if values is None else values[..., own]


@lru_cache(maxsize=64)
def _by_rows(
    frames: tuple[Frame, ...], waves: tuple[int, ...] | None
) -> dict[tuple[int, ...], dict[Condition, list[int]]]:
    """The levels of each quantisation condition, under the l of its rows."""
    found: dict[tuple[int, ...], dict[Condition, list[int]]] = {}
    for index, frame in enumerate(frames):
        condition = frame.condition(waves)
        found.setdefault(condition.rows, {}).setdefault(condition, []).append(index)
    return found
