"""Linking pieces of track, and smoothing the result: one link model and one smoother for every tracker."""
