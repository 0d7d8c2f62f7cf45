"""Turning a Python function into a graph, by running it on stand-ins for numbers."""
