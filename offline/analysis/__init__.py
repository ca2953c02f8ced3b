"""Figures and scores computed from track tables."""
