"""Whole animals against a still background, for arenas and tanks."""
