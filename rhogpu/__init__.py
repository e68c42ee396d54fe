"""From gauge configurations to the rho resonance. docs/api.md lists the public interface."""

import os

__version__ = "0.1.0"

# Idle BLAS and kernel threads must soon sleep, or each kind takes the cores from the other.
# The libraries read these as they load.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
os.environ.setdefault("GOMP_SPINCOUNT", "3000")
os.environ.setdefault("KMP_BLOCKTIME", "0")
