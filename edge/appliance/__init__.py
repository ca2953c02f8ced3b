"""All parts working together, and their health."""
