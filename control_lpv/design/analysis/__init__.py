"""Certificates for a given model."""
