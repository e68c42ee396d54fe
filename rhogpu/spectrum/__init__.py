"""The GEVP, and the fits of its energies."""
