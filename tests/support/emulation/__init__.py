"""CUDA's execution model on the host, behind a strict stand-in for CuPy."""
