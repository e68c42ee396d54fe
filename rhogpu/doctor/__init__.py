"""Checks and timings of the kernels on the machine at hand."""
