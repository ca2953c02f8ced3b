"""Making, importing and placing calibrations. core/calibration.py reads and writes the file."""
