"""Unattended reconstruction of every recording below a folder."""
