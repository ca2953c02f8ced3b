"""Reading the pose tracks that other programs write."""
