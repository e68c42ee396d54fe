"""The static potential and the lattice spacing."""
