"""Thin commands. Each imports its work only when run, so that --help stays quick."""
