"""Finding matings and contacts in tracks. Used by the night run, the live view and imported tables."""
