"""From one configuration's links to its correlators."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from rhogpu.arguments import complex_array, items, named, one_of, refusal, whole_number
from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.backend import select_backend
from rhogpu.contraction import evaluate
from rhogpu.contraction.loops import without_loops
from rhogpu.contraction.plan import plan_contractions
from rhogpu.contraction.quark_line import QuarkLine
from rhogpu.dirac.action import QuarkAction
from rhogpu.distillation.eigensolver import lowest_modes
from rhogpu.distillation.perambulator import Perambulators
from rhogpu.errors import RhoError
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import as_links, dims_of, format_extents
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
    box, settings = Box(dims_of(field), boundary), SolverSettings(tolerance, method)
    wanted = range(box.slices) if source_times is None else items("source_times", source_times)
    times, vectors = [box.check_source_time(time) for time in wanted], _checked(modes, box).vectors
    solver = Perambulators(select_backend(backend), field, vectors, action, box, settings)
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
    box = Box(dims := dims_of(field))
    modes, line = _checked(modes, box), _quark_line(perambulators, box)
    given_widths = named("widths", {} if widths is None else widths, object)
    counts = {
        name: whole_number(f"the width {name}", count, 1) for name, count in given_widths.items()
    }
    counts = counts or {"n": modes.values.shape[1]}
    one_of("basis", basis, ("paper", "extended", "pion", None))
    measured = bases.channels(OperatorSettings(basis=basis), counts, dims) if basis else []
    for name, given in named("channels", {} if channels is None else channels, object).items():
        operators = named(f"channel {name}", given, Operator)
        if any(name == channel.name for channel in measured):
            raise RhoError(f"the basis already has a channel {name}: choose another name")
        measured.append(make_channel(name, operators, dims))
    if len(line.source_times) < box.slices:
        measured = without_loops(measured)
    plan, device = plan_contractions(measured, box), select_backend(backend)
    found = evaluate.correlators(device, plan, field, modes.values, modes.vectors, line)
    return {c.name: Matrix(found[c.name], c.operator_names) for c in measured}


def _checked(modes: Eigenvectors, box: Box) -> Eigenvectors:
    """The vectors may be an HDF5 dataset, which is then read a slice at a time."""
    if not (hasattr(modes, "values") and hasattr(modes, "vectors")):
        raise refusal("modes", "Eigenvectors, as `eigenvectors` gives them", modes)
    values = complex_array("the eigenvalues", modes.values).real
    vectors = _array_or_dataset("the eigenvectors", modes.vectors)
    shape = (box.slices, *vectors.shape[1:2], *box.spatial[::-1], 3)
    if vectors.shape != shape or not vectors.size or values.ndim != 2 or len(values) != box.slices:
        raise RhoError(
            f"eigenvalues of shape {values.shape} and eigenvectors of shape {vectors.shape} do not "
            f"belong to {format_extents(box.dims)} links: expected (t, mode) and "
            "(t, mode, z, y, x, colour)"
        )
    return Eigenvectors(values, vectors)


def _quark_line(perambulators: Mapping[int, Any], box: Box) -> QuarkLine:
    if not isinstance(perambulators, Mapping):
        raise refusal("perambulators", "a dictionary from source times to arrays", perambulators)

    def read(source_time: int, *sink_time: int) -> ComplexArray:
        name = f"the perambulator of source time {source_time}"
        tau = _array_or_dataset(name, perambulators[source_time])
        if tau.shape[:3] != (box.slices, 4, 4):
            raise RhoError(f"{name} has shape {tau.shape}, not ({box.slices}, 4, 4, modes, modes)")
        return np.asarray(tau[sink_time])

    return QuarkLine(read, [box.check_source_time(time) for time in perambulators])


def _array_or_dataset(name: str, value: Any) -> Any:
    numeric = getattr(getattr(value, "dtype", None), "kind", "") in ("i", "u", "f", "c")
    return value if numeric else complex_array(name, value)
