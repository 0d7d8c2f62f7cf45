"""Linear matrix inequalities: how they are written, solved and checked. No systems are known here.

A problem is a function from `Variables` to inequalities. `solve` calls it with unknowns, and
`holds` calls it with numbers that carry bounds on their rounding errors.
"""

from .driver import Problem, Solution, Solver, solve, solve_homogeneous
from .expressions import Matrix, block, he, symmetric
from .inequalities import Inequalities, Inequality, Vertices, holds, negative, positive, side
from .rounding import Rounded, is_positive
from .size import Size
from .variables import Values, Variables
from .volume import geometric_mean

__all__ = [
    "Inequalities",
    "Inequality",
    "Matrix",
    "Problem",
    "Rounded",
    "Size",
    "Solution",
    "Solver",
    "Values",
    "Variables",
    "Vertices",
    "block",
    "geometric_mean",
    "he",
    "holds",
    "is_positive",
    "negative",
    "positive",
    "side",
    "solve",
    "solve_homogeneous",
    "symmetric",
]
