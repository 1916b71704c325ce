"""The compiled filter, the tracker around it, and calibration."""
