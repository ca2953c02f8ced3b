"""What capture and reconstruction both need."""
