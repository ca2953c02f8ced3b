"""Finding the streaks of a whole recording, and keeping them."""
