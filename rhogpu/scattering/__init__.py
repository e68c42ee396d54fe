"""Kinematics, zeta functions, phase shifts and the resonance fit."""
