"""From one configuration's links to its correlators."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.backend import select_backend
from rhogpu.contraction import evaluate
from rhogpu.contraction.loops import without_loops
from rhogpu.contraction.plan import plan_contractions
from rhogpu.dirac.action import QuarkAction
from rhogpu.distillation.eigensolver import lowest_modes
from rhogpu.distillation.perambulator import Perambulators
from rhogpu.errors import RhoError
from rhogpu.lattice.geometry import as_links, dims_of
from rhogpu.operators import bases
from rhogpu.operators.channel import make_channel
from rhogpu.operators.operator import Operator
from rhogpu.operators.settings import OperatorSettings
from rhogpu.solver.settings import Method, SolverSettings


@dataclass(frozen=True)
class Eigenvectors:
    values: RealArray  # (t, mode)
    vectors: ComplexArray  # (t, mode, z, y, x, colour)


@dataclass(frozen=True)
class Matrix:
    data: ComplexArray  # (t, sink operator, source operator)
    operators: tuple[str, ...]


def eigenvectors(links: ArrayLike, modes: int, *, backend: str = "auto") -> Eigenvectors:
    """The lowest Laplacian modes of every time slice."""
    device = select_backend(backend)
    slices = [lowest_modes(device, slice_links, modes) for slice_links in as_links(links)]
    return Eigenvectors(np.array([s.values for s in slices]), np.array([s.vectors for s in slices]))


def perambulators(
    links: ArrayLike,
    modes: Eigenvectors,
    kappa: float,
    *,
    csw: float = 1.0,
    boundary: Literal["p+a", "antiperiodic", "periodic"] = "p+a",
    source_times: Iterable[int] | None = None,
    tolerance: float = SolverSettings.tolerance,
    method: Method = "deflated",
    backend: str = "auto",
) -> dict[int, ComplexArray]:
    """For each source time, (sink t, sink spin, source spin, sink mode, source mode)."""
    field, action = as_links(links), QuarkAction(kappa, csw)
    settings = SolverSettings(tolerance, method)
    solver = Perambulators(
        select_backend(backend), field, modes.vectors, action, boundary, settings
    )
    times = range(len(field)) if source_times is None else source_times
    return {time: solver.compute(time).data for time in times}


def correlators(
    links: ArrayLike,
    modes: Eigenvectors,
    perambulators: Mapping[int, Any],
    *,
    basis: Literal["paper", "extended", "pion"] | None = "paper",
    widths: Mapping[str, int] | None = None,
    channels: Mapping[str, Mapping[str, Operator]] | None = None,
    backend: str = "auto",
) -> dict[str, Matrix]:
    """The mean over the source times of `perambulators`, whose values may be HDF5 datasets.

    `widths` are those of the `basis`; by default one, "n", with all the modes. `channels` maps
    further names, such as "a1/000", to their named operators.
    """
    field = as_links(links)
    dims, widths = dims_of(field), widths or {"n": modes.values.shape[1]}
    if basis not in (None, "paper", "extended", "pion"):
        raise RhoError(f'basis must be "paper", "extended", "pion" or None, not {basis!r}')
    measured = bases.channels(OperatorSettings(basis=basis), widths, dims) if basis else []
    for name, operators in (channels or {}).items():
        if any(name == channel.name for channel in measured):
            raise RhoError(f"the basis already has a channel {name}: choose another name")
        measured.append(make_channel(name, operators, dims))
    if len(perambulators) < dims[3]:
        measured = without_loops(measured)

    def read(source_time: int, *sink_time: int) -> ComplexArray:
        return np.asarray(perambulators[source_time][sink_time])

    plan = plan_contractions(measured, dims)
    inputs = field, modes.values, modes.vectors
    found = evaluate.correlators(select_backend(backend), plan, *inputs, read, list(perambulators))
    return {c.name: Matrix(found[c.name], c.operator_names) for c in measured}
