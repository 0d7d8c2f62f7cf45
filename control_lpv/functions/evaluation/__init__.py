"""Computing a graph: with NumPy, as generated Python, or as machine code."""
