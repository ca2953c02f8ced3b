"""Frames onto drives, as takes."""
