"""From tracklets to whole, smooth flights."""
