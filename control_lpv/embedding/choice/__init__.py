"""Choosing among the exact factorizations of a plant."""
