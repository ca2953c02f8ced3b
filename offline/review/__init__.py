"""The supervised step: a queue of doubts, edits, and their log."""
