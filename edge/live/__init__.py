"""Live analysis of the newest frames: previews, couples, and views of the calibration board."""
