"""Gamma matrices and the Wilson-clover operator."""
