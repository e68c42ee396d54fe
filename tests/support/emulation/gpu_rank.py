"""An emulated GPU for a real MPI rank."""

import os
import sys

from support.emulation.memory import DeviceFault, ndarray
from support.emulation.stand_in import Machine


class GpuRank:
    """If `direct`, mpi4py finds a device array's address as it does a CuPy array's. Any MPI can
    take that address, which lies on the host. Otherwise mpi4py refuses a device array."""

    def __init__(self, direct):
        self._machine, self._handed = Machine("fast", gpus=2), 0
        sys.modules["cupy"] = self._machine.cupy
        os.environ["RHOGPU_GPU_AWARE_MPI"] = str(int(direct))
        if direct:
            ndarray.__cuda_array_interface__ = property(self._hand_over)

    @property
    def paths(self):
        """Those that its messages have taken."""
        taken = {"direct": self._handed, "pinned": self._machine.memory.pinned}
        return " and ".join(name for name, used in taken.items() if used)

    def _hand_over(self, array):
        if self._machine.synchronised_at != len(self._machine.events):
            raise DeviceFault("MPI was given a device array while kernels may be running")
        self._handed += 1
        return array._values.__array_interface__
