"""The user's functions and values: calling them, copying them, and noticing that they change."""
