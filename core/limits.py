"""Bounds on input that several stored formats share."""

MAX_FRAMES = 10_000_000
