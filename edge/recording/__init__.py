"""Writing frames to drives, as takes."""
