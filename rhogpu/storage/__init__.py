"""Atomic writes, checkpoints and the correlator file."""
