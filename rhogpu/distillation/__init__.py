"""Laplacian modes, perambulators and elementals."""
