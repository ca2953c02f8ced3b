"""From images to streaks: the background, the search and the streak model."""
