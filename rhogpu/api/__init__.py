"""The public Python interface, which `import rhogpu` offers. docs/api.md describes it."""

from rhogpu.api.analysis import analyze, energies, to_gvar, to_pyerrors
from rhogpu.api.distillation import Eigenvectors, Matrix, correlators, eigenvectors, perambulators
from rhogpu.api.fields import generate, smear
from rhogpu.api.scattering import box_matrix, phase_shifts
from rhogpu.api.solver import DiracSolver, Solution
from rhogpu.errors import BackendError, ConvergenceError, RhoError, RhoWarning
from rhogpu.gauge.formats import GaugeFile, read_gauge, write_nersc
from rhogpu.operators.mesons import meson, two_mesons
from rhogpu.operators.operator import Operator, Width
from rhogpu.operators.stored import read_correlators
from rhogpu.operators.symmetry import project

__all__ = [
    "BackendError",
    "ConvergenceError",
    "DiracSolver",
    "Eigenvectors",
    "GaugeFile",
    "Matrix",
    "Operator",
    "RhoError",
    "RhoWarning",
    "Solution",
    "Width",
    "analyze",
    "box_matrix",
    "correlators",
    "eigenvectors",
    "energies",
    "generate",
    "meson",
    "perambulators",
    "phase_shifts",
    "project",
    "read_correlators",
    "read_gauge",
    "smear",
    "to_gvar",
    "to_pyerrors",
    "two_mesons",
    "write_nersc",
]
