"""Weather samples, and the files and lines that they come in."""
