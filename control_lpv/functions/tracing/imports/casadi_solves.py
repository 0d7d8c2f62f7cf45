"""Writing out the linear solves of an MX function, which CasADi cannot expand by itself."""

import sys
from typing import Any

#: Each step rebuilds the function. A solve that is left after these is refused by name.
_MAX_STEPS = 500


def with_plain_solves(function: Any) -> Any:
    """Return an equal function whose calls are inlined, and whose solves are formulas in SX."""
    casadi, inputs = sys.modules["casadi"], function.mx_in()
    options = {"default_in": [function.default_in(k) for k in range(function.n_in())]}
    outputs = function.call(inputs, True, False)
    for _ in range(_MAX_STEPS):
        names = function.name_in(), function.name_out()
        result = casadi.Function(function.name(), inputs, outputs, *names, options)
        nodes = (result.instruction_MX(k) for k in range(result.n_instructions()))
        if (change := next(filter(None, map(_replacement, nodes)), None)) is None:
            break
        outputs = casadi.graph_substitute(outputs, *change)
    return result


def _replacement(node: Any) -> tuple[list[Any], list[Any]] | None:
    """The results of a solve or of a call of an MX function, and what to put in their place."""
    casadi = sys.modules["casadi"]
    operands = [node.dep(k) for k in range(node.n_dep())]
    if node.is_call() and node.which_function().is_a("MXFunction"):
        results = node.which_function().call(operands, True, False)
        used = [k for k in range(len(results)) if results[k].nnz()]
        return [node.get_output(k) for k in used], [results[k] for k in used]
    if node.op() != casadi.OP_SOLVE:
        return None
    b, A = (casadi.SX.sym("x", operand.sparsity()) for operand in operands)
    x = casadi.solve(A.T if node.info()["tr"] else A, b)
    solve = casadi.Function("plain_solve", [b, A], [casadi.project(x, node.sparsity())])
    return [node], [solve(*operands)]
