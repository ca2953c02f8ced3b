"""Offline HTML reports, all in one style, with their numbers as CSV."""
