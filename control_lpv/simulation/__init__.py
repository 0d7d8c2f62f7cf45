"""Time simulation."""
