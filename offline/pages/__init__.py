"""The templates of every report, and what fills them in."""
