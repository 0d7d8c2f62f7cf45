"""What a graph calls whole: matrices, tables, networks, algebraic loops and black boxes."""
