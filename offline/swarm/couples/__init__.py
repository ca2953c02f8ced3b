"""Mating couples."""
