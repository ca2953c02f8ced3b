"""Matings and contacts, from tracks alone. The night, the live view and imported tables share it."""
