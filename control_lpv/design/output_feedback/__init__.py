"""Scheduled output feedback that minimizes the L2 gain."""
