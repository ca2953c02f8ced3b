"""Cameras, the trigger, frame numbers and exposure."""
