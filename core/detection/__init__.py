"""From one camera's images to streaks."""
