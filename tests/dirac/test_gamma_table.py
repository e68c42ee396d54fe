import ctypes

import numpy as np

from rhogpu.backend.source import flattened_source
from rhogpu.operators.gammas import GAMMA


def test_the_wilson_kernels_table_holds_the_gamma_matrices(cpu):
    source = flattened_source("wilson") + 'extern "C" const void* table() { return GAMMA; }'
    table = cpu.compiler.load("gamma_table", source).table
    table.restype = ctypes.POINTER(ctypes.c_int)
    columns, phases = np.ctypeslib.as_array(table(), (4, 4, 2)).transpose(2, 0, 1)
    matrices = np.eye(4)[columns] * np.array([1, 1j, -1, -1j])[phases, None]
    np.testing.assert_array_equal(matrices, GAMMA)
