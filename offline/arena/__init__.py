"""Tracking in an arena with one camera, after SwisTrack (Correll et al. 2006)."""
