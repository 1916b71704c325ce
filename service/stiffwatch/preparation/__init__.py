"""Making a finished record ready for a fit, for calibration and identification alike."""
