"""Resampling, the GEVP, correlated fits and the lattice scale."""
