"""Fitting the baseline, damping, gains and noise to records of the undamaged structure."""
