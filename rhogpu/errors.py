"""Faults that the user can act on. The command line prints them without a traceback."""

import warnings


class RhoError(Exception):
    """The message names the cause and, where there is one, the remedy."""


class ConvergenceError(RhoError):
    """An iteration did not reach its tolerance."""


class BackendError(RhoError):
    """The compiler, CuPy, the driver, a device or enough memory is missing."""


class RhoWarning(UserWarning):
    """The result stands, but the user should know this about it."""


def warn(message: str) -> None:
    warnings.warn(message, RhoWarning, stacklevel=3)
