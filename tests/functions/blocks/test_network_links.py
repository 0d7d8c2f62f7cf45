"""The slopes' kernel reaches each point of a sequential path from the one before."""

from itertools import pairwise

import numpy as np
import pytest

import control_lpv as lpv
from control_lpv.functions.blocks.network_kernels import _links
from control_lpv.functions.blocks.network_slopes import slope_nodes
from control_lpv.functions.evaluation.native import compile_program
from control_lpv.functions.evaluation.program import Program
from control_lpv.functions.expression.block import Step
from control_lpv.functions.expression.graph import ONE, ZERO, const, var


@pytest.mark.parametrize("activation", ["relu", "tanh", "softplus"])
@pytest.mark.parametrize("backwards", [False, True])
def test_against_direct_evaluation_at_any_scale(activation, backwards):
    rng, sizes = np.random.default_rng(0), [5, 11, 9, 7, 2]
    weights = [rng.normal(size=(m, n)) for n, m in pairwise(sizes)]
    f = lpv.network(weights, [rng.normal(size=m) for m in sizes[1:]], activation)
    points = [[var(i) if i < k else const(0.3) for i in range(5)] for k in range(6)]
    steps = []
    for k in range(5):
        before, after = (points[k + 1], points[k]) if backwards else (points[k], points[k + 1])
        unit = [ONE if i == k else ZERO for i in range(5)]
        steps.append(Step(before=before, after=after, direction=unit))
    columns = slope_nodes(f.nodes[0].args[0].data, steps)
    assert len(_links(columns[0][0].args[0].data)) == 5
    program = Program([node for column in columns for node in column], 5)
    z = rng.normal(size=(5, 200)) * 10 ** rng.uniform(-8, 3, (5, 200))
    z[:, :20] = np.where(rng.random((5, 20)) < 0.5, 0.3, z[:, :20])
    found = compile_program(program, vectorized=True)(z)
    np.testing.assert_allclose(found, program.columns(z), rtol=1e-9, atol=1e-11)
