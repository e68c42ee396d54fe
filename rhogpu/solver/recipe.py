"""The ways to set the deflated solver up. docs/performance.md has what each costs and gains."""

from dataclasses import dataclass, replace

from rhogpu.solver.sap import Sweeps

SMOOTHING_ROUNDS = 4
#: GCR's steps between restarts. Each takes two fields, which are most of a solve's memory.
DEPTH = 5
COARSE_DEPTH = 32


@dataclass(frozen=True)
class Recipe:
    name: str
    sweeps: Sweeps
    inverse_iterations: int
    #: Smooth fields for each mode, from which the subspace is refined.
    samples: int
    #: Whether the coarse solve is a polynomial, which makes the preconditioner linear, or GCR.
    linear: bool
    #: How often the polynomial and the coarse operator's low modes are fitted to each other.
    coarse_passes: int
    #: What a coarse solve may leave of its residual. The better the subspace, the more it matters.
    coarse_tolerance: float


QUICK = Recipe("quick", Sweeps(), 2, samples=0, linear=True, coarse_passes=1, coarse_tolerance=0.05)
THOROUGH = replace(QUICK, name="thorough", samples=10, coarse_passes=2, coarse_tolerance=0.02)
#: Takes over where one of those stalls. It fixes nothing beforehand, and does not over-relax.
ROBUST = Recipe("robust", Sweeps(2, 2, 1.0), 3, 0, False, coarse_passes=0, coarse_tolerance=0.1)

#: The thorough set-up repays its cost after a few hundred solves on a CPU. This leaves a margin.
THOROUGH_FROM = 500


def pool_size(modes: int, lanes: int) -> tuple[int, int]:
    """The singular vectors that the refinement keeps as it goes, and with its new fields too."""
    kept = 4 * modes // 3
    # With the narrowest batch, a larger pool would be the peak of the solver's memory.
    return kept, kept + max(min(kept, 4 * lanes), lanes)
