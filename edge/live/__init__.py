"""What is worked out from the newest frames: previews, couples, board views."""
