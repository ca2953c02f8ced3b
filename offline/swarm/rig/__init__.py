"""Checking and correcting the rig's geometry and timing from the footage."""
