"""Modes and stiffness from the motion that traffic and wind cause (docs/ambient.md)."""
