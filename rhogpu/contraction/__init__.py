"""Wick's theorem, and the evaluation of its diagrams."""
