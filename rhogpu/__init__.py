"""From gauge configurations to the rho resonance. docs/api.md lists the public interface."""

import importlib
import os
from typing import TYPE_CHECKING

__version__ = "0.1.0"

# Idle BLAS and kernel threads must soon sleep, or each kind takes the cores from the other. Kernel
# threads wait about a millisecond, as waking them costs more than a small launch.
# The libraries read these as they load.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
os.environ.setdefault("GOMP_SPINCOUNT", "30000")
os.environ.setdefault("KMP_BLOCKTIME", "1")

if TYPE_CHECKING:
    from rhogpu.api import *  # noqa: F403
else:
    # The interface loads on first use, so that a command imports only what it needs.
    def __getattr__(name: str) -> object:
        api = importlib.import_module("rhogpu.api")
        if name not in (*api.__all__, "__all__"):
            raise AttributeError(f"module 'rhogpu' has no attribute {name!r}")
        return getattr(api, name)

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
