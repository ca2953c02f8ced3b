"""Preparing a machine and a rig: install, doctor and the bench test."""
