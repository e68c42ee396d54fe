"""From one configuration's links to its correlators."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, cast, get_args

import numpy as np
from numpy.typing import ArrayLike

from rhogpu.api.quark import chosen_quark
from rhogpu.arguments import complex_array, items, named, one_of, refusal, whole_number
from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.backend import select_backend
from rhogpu.contraction import evaluate
from rhogpu.contraction.loops import without_loops
from rhogpu.contraction.plan import plan_contractions
from rhogpu.contraction.quark_line import QuarkLine
from rhogpu.dirac.action import CloverKind, QuarkAction
from rhogpu.distillation.eigensolver import lowest_modes
from rhogpu.distillation.perambulator import Perambulators
from rhogpu.errors import RhoError
from rhogpu.lattice.box import Box, TimeBoundary, boundary_for
from rhogpu.lattice.geometry import as_links, dims_of, format_extents, has_open_boundaries
from rhogpu.operators import bases
from rhogpu.operators.channel import make_channel
from rhogpu.operators.operator import Operator
from rhogpu.operators.quarks import Flavour
from rhogpu.operators.settings import Basis, OperatorSettings
from rhogpu.solver.settings import Method, SetUp, SolverSettings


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
    kappa: float | None = None,
    *,
    mass: float | None = None,
    csw: float = 1.0,
    clover: CloverKind = "standard",
    boundary: TimeBoundary | None = None,
    cf: float = 1.0,
    xi0: float = 1.0,
    nu: float = 1.0,
    csw_time: float | None = None,
    strange_kappa: float | None = None,
    strange_mass: float | None = None,
    flavour: Flavour | None = None,
    source_times: Iterable[int] | None = None,
    tolerance: float = SolverSettings.tolerance,
    method: Method = "deflated",
    setup: SetUp = "auto",
    backend: str = "auto",
) -> dict[int, ComplexArray]:
    """For each source time, (sink t, sink spin, source spin, sink mode, source mode).

    The arguments from `kappa` to `strange_mass` are the keys of a run file's [quark]. If they give
    both quarks' masses, `flavour` chooses one. On a field with open boundaries, source times run
    from 1 to T-2, and the sinks 0 and T-1 are zero.
    """
    field = as_links(links)
    flavour, kappa = chosen_quark(flavour, (kappa, mass), (strange_kappa, strange_mass))
    action = QuarkAction(kappa, csw, flavour, clover, cf, xi0, nu, csw_time)
    is_open = has_open_boundaries(field)
    box = Box(dims_of(field), boundary_for(is_open, boundary, "p+a"), margin=1 if is_open else None)
    action.check_in(box)
    settings = SolverSettings(tolerance, method, setup=setup)
    wanted = box.bulk if source_times is None else items("source_times", source_times)
    times = [box.check_source_time(time) for time in wanted]
    vectors = np.asarray(_checked(modes, box).vectors[:])
    problem = field, vectors, action, box, settings
    solver = Perambulators(select_backend(backend), *problem, source_times=len(times))
    ends = [(box.bulk.start, box.bulk.start), *[(0, 0)] * 4]
    return {time: np.pad(solver.compute(time).data, ends) for time in times}


def correlators(
    links: ArrayLike,
    modes: Eigenvectors,
    perambulators: Mapping[int, Any],
    *,
    strange: Mapping[int, Any] | None = None,
    basis: Basis | None = "paper",
    widths: Mapping[str, int] | None = None,
    channels: Mapping[str, Mapping[str, Operator]] | None = None,
    margin: int | None = None,
    backend: str = "auto",
) -> dict[str, Matrix]:
    """The mean over the source times of `perambulators`, whose values may be HDF5 datasets.

    `widths` are those of the `basis`; by default one, "n", with all the modes. `channels` maps
    further names, such as "a1/000", to their named operators. `strange` has the strange quark's
    perambulators, of the same source times, for operators that hold it.

    On a field with open boundaries, only the bulk counts: all but `margin` slices at each end, by
    default T/4. Source times outside it are passed over. The arrays may have every slice, or only
    the bulk's, as the files of a run do.
    """
    field = as_links(links)
    boundary = boundary_for(has_open_boundaries(field), None, "periodic")
    box = Box(dims := dims_of(field), boundary, margin=margin)
    modes, line = _checked(modes, box), _quark_line(perambulators, box, "light")
    lines = [line] if strange is None else [line, _quark_line(strange, box, "strange")]
    given_widths = named("widths", {} if widths is None else widths, object)
    counts = {
        name: whole_number(f"the width {name}", count, 1) for name, count in given_widths.items()
    }
    counts = counts or {"n": modes.values.shape[1]}
    one_of("basis", basis, (*get_args(Basis), None))
    measured = bases.channels(OperatorSettings(basis=basis), counts, dims) if basis else []
    for name, given in named("channels", {} if channels is None else channels, object).items():
        operators = named(f"channel {name}", given, Operator)
        if any(name == channel.name for channel in measured):
            raise RhoError(f"the basis already has a channel {name}: choose another name")
        measured.append(make_channel(name, operators, dims))
    if len(line.source_times) < len(box.bulk):
        measured = without_loops(measured)
    plan, device = plan_contractions(measured, box), select_backend(backend)
    if strange is None and "strange" in plan.flavours:
        raise RhoError("the operators hold strange quarks: give their perambulators as `strange`")
    found = evaluate.correlators(device, plan, field, modes.values, modes.vectors, lines)
    return {c.name: Matrix(found[c.name], c.operator_names) for c in measured}


class _BulkOf:
    """The bulk's part of an array or dataset whose first index is time. It is read on demand."""

    def __init__(self, data: Any, box: Box) -> None:
        self._data = data
        self._times = box.bulk if data.shape[0] == box.slices else range(len(box.bulk))
        self.shape = (len(box.bulk), *data.shape[1:])

    def __getitem__(self, index: int | slice) -> Any:
        times = self._times[index]
        return self._data[times if isinstance(times, int) else slice(times.start, times.stop)]


def _checked(modes: Eigenvectors, box: Box) -> Eigenvectors:
    """Those of the bulk. The vectors may be an HDF5 dataset, which is read a slice at a time."""
    if not (hasattr(modes, "values") and hasattr(modes, "vectors")):
        raise refusal("modes", "Eigenvectors, as `eigenvectors` gives them", modes)
    values = complex_array("the eigenvalues", modes.values).real
    vectors = _array_or_dataset("the eigenvectors", modes.vectors)
    if (
        vectors.shape[2:] != (*box.spatial[::-1], 3)
        or not vectors.size
        or values.ndim != 2
        or len(values) != vectors.shape[0]
        or len(values) not in (box.slices, len(box.bulk))
    ):
        bulk = "" if box.wraps else f" with a margin of {box.bulk.start}"
        raise RhoError(
            f"eigenvalues of shape {values.shape} and eigenvectors of shape {vectors.shape} do not "
            f"belong to {format_extents(box.dims)} links{bulk}: expected (t, mode) and "
            "(t, mode, z, y, x, colour)"
        )
    return Eigenvectors(_BulkOf(values, box)[:], cast(ComplexArray, _BulkOf(vectors, box)))


def _quark_line(perambulators: Mapping[int, Any], box: Box, flavour: Flavour) -> QuarkLine:
    what = "perambulator" if flavour == "light" else f"{flavour} perambulator"
    if not isinstance(perambulators, Mapping):
        raise refusal(f"{what}s", "a dictionary from source times to arrays", perambulators)

    def read(source_time: int, sink: int | None = None) -> ComplexArray:
        name = f"the {what} of source time {source_time}"
        tau = _array_or_dataset(name, perambulators[source_time])
        if tau.shape[:3] not in ((box.slices, 4, 4), (len(box.bulk), 4, 4)):
            raise RhoError(f"{name} has shape {tau.shape}, not ({box.slices}, 4, 4, modes, modes)")
        return np.asarray(_BulkOf(tau, box)[slice(None) if sink is None else sink])

    whole = Box(box.dims)
    times = [whole.check_source_time(time) for time in perambulators]
    # With none in the bulk, the line keeps them all, and is refused with their list.
    return QuarkLine(read, [time for time in times if time in box.bulk] or times, flavour)


def _array_or_dataset(name: str, value: Any) -> Any:
    numeric = getattr(getattr(value, "dtype", None), "kind", "") in ("i", "u", "f", "c")
    return value if numeric else complex_array(name, value)
