"""Static functions: expression graphs, their slopes and their evaluation."""
