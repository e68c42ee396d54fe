"""What a user may choose about the solver."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from rhogpu.arguments import one_of, real_number, whole_number
from rhogpu.arrays import BATCHES
from rhogpu.errors import RhoError
from rhogpu.lattice.geometry import Dims

Method: TypeAlias = Literal["deflated", "bicgstab"]
SetUp: TypeAlias = Literal["auto", "quick", "thorough"]


@dataclass(frozen=True)
class SolverSettings:
    """None leaves a choice to the program."""

    tolerance: float = 1e-8  # on |b - D x| / |b|, in double precision
    method: Method = "deflated"
    max_iterations: int | None = None
    block: Dims | None = None
    batch: int | None = None  # right-hand sides solved at once
    setup: SetUp = "auto"  # of the deflated solver; "auto" goes by the number of solves to come

    def __post_init__(self) -> None:
        if not 0 < real_number("solver.tolerance", self.tolerance) < 1:
            raise RhoError(f"solver.tolerance must lie between 0 and 1, not {self.tolerance}")
        one_of("solver.method", self.method, get_args(Method))
        one_of("solver.setup", self.setup, get_args(SetUp))
        if self.max_iterations is not None:
            whole_number("solver.max_iterations", self.max_iterations, 1)
        if self.batch not in (None, *BATCHES):
            raise RhoError(f"solver.batch must be 4, 8, 16 or 32, not {self.batch}")
