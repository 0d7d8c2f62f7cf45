"""Expression graphs, and the table of primitives that they are built from."""
