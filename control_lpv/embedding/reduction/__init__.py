"""Approximate models with fewer scheduling variables."""
