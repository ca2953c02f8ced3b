"""What a picture would show without the animals, and how far that can be trusted."""
