"""Saying how far a result can be trusted, from what can be seen without the truth."""
