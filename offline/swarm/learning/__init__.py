"""Measuring, in the recording itself, what the tracker would otherwise have to assume."""
