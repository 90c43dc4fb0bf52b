"""The run: draws, calibration and p-values."""
