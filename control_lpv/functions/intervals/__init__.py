"""Interval arithmetic, boxes, and the ranges of a function of known shape."""
