"""The best constant parameters, the ground motion and the modes, from a finished record."""
