"""SymPy in and out, and the algebraic structure of a graph: its terms and their dependence."""
