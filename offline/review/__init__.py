"""Review by a person: a queue of questions, the edits, and their log."""
