"""Files, tables, text and settings files."""
