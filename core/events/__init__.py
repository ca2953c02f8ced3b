"""Event cameras: their files, their clock, and pictures made from events."""
