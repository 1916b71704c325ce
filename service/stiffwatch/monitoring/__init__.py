"""Samples in, results out, with no I/O: channel health, the tracker and alarms together."""
