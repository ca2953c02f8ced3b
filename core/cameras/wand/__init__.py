"""Calibrating from a wand of known length, waved through the space that the cameras share."""
