"""Result folders, whichever tracker made them. docs/formats.md describes their files."""
