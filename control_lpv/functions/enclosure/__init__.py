"""Guaranteed ranges of graphs over boxes. The entry point is `ranges.enclose`."""
