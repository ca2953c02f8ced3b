"""Tracks in other programs' formats."""
