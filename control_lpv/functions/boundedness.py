"""Whether a factor's entries stay bounded as their variable approaches the centre."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..errors import EmbeddingError
from .function import StaticFunction
from .graph import Node, branch, const, finite, indices, var, walk
from .program import Program
from .rewrite import substitute, view_arguments
from .slopes import Slopes, is_singular
from .symbolic import expression_text

#: Distances from the centre, relative to the variable's scale. The fine ones exist only next to
#: zero. The coarse ones also show a singularity that an added constant would round away.
_COARSE, _FINE = 2.0 ** np.array([-28, -38, -48]), np.array([1e-22, 1e-38, 1e-60])
_RANDOM_STARTS = 6


def growth(entries: Sequence[Node], j: int, center: Array, scale: Array) -> list[str | None]:
    """For each entry of column j: None if it is bounded, else "jump" or "steep"."""
    unit = abs(center[j]) or scale[j]
    steps = unit * np.concatenate([_COARSE, _FINE if center[j] == 0 else _COARSE])
    # The other variables are at the centre, or near it, or approach it along with this one.
    spread = np.random.default_rng(j).uniform(-1, 1, (len(center), 2, _RANDOM_STARTS, 1))
    spread *= scale[:, None, None, None]
    near = spread[:, 0] * np.logspace(-6, 0, _RANDOM_STARTS)[:, None] + 0 * steps
    others = np.concatenate([0 * near[:, :1], near, spread[:, 1] * steps / unit], axis=1)
    offsets = np.concatenate([others, others], axis=1)
    offsets[j] = np.repeat([steps, -steps], others.shape[1], axis=0)
    points = center[:, None] + offsets.reshape(len(center), -1)
    values = Program(entries, len(center)).columns(points).reshape(len(entries), -1, 2, 3)
    return [_verdict(value, steps.reshape(2, 3), center[j] == 0) for value in values]


def _verdict(values: Array, steps: Array, has_fine: bool) -> str | None:
    with np.errstate(all="ignore"):
        early, late = np.abs(np.diff(values)).transpose(2, 0, 1)
        size = np.abs(values[..., 2])
        growing = ((late >= 0.9 * early) & (early > 1e-7 * np.abs(values[..., 0]))) | np.isinf(size)
        if has_fine:  # A slope that levels off closer in is steep, but bounded.
            growing[:, 0] &= ~(size[:, 1] >= 0.5 * size[:, 0])
        change = np.abs(values * steps)
        jumps = growing & (change[..., 2] > 0.5 * change[..., 0])
    return "jump" if jumps.any() else "steep" if growing.any() else None


def centred(entry: Node, j: int, center: Array, scale: Array) -> Node:
    """Give an entry of column j the mean of its two sides where z_j is at the centre.

    It multiplies zero there, so this changes no result but that of freezing the model.
    """
    steps = abs(center[j]) * 2.0 ** np.array([-36, -44]) if center[j] else scale[j] * _FINE[1:]
    spread = np.random.default_rng(j).uniform(-1, 1, (len(center), 3, 1)) * [[0], [1e-3], [1]]
    points = center[:, None, None] + scale[:, None, None] * spread + np.zeros(5)
    points[j] = center[j] + np.array([0, *steps, *-steps])
    values = Program([entry], len(center)).columns(points.reshape(len(center), -1)).reshape(3, 5)
    with np.errstate(all="ignore"):
        far, near = (values[:, 1:3] + values[:, 3:]).T / 2
        noise = 100 * np.abs(far - near) + 1e-9 * np.abs(values[:, 2::2]).sum(axis=1)
        if not (np.isfinite(near) & ~(np.abs(near - values[:, 0]) <= noise)).any():
            return entry
    left, right = (substitute([entry], {var(j): const(z)})[0] for z in points[j, 0, 2::2])
    return branch(var(j) - center[j], entry, finite((left + right) / 2, entry), entry)


def check_bounded(f: StaticFunction, slopes: Slopes, scale: Array, labels: Sequence[str]) -> None:
    """Raise an error that names the term, if an entry of f's factor is unbounded at the centre."""
    columns: dict[int, list[int]] = {}
    for i, node in enumerate(f.nodes):
        for j in slopes.of(node) if slopes.singular(node) else ():
            columns.setdefault(j, []).append(i)
    for j, rows in sorted(columns.items()):
        verdicts = growth([slopes.of(f.nodes[i])[j] for i in rows], j, slopes.center, scale)
        for i, verdict in zip(rows, verdicts, strict=True):
            if verdict:
                raise EmbeddingError(_message(f, slopes, scale, labels[i], f.nodes[i], j, verdict))


def _message(
    f: StaticFunction, slopes: Slopes, scale: Array, label: str, root: Node, j: int, verdict: str
) -> str:
    terms = [
        node
        for node in walk([root], view_arguments)
        if node.op != "call"
        and is_singular(node.args[0] if node.op == "item" else node)
        and j in slopes.of(node)
    ]
    verdicts = growth([slopes.of(term)[j] for term in terms], j, slopes.center, scale)
    # In sign(z) sqrt(|z|) the root is at fault: it cancels the jump, but is itself steep.
    culprit = next((term for term, v in zip(terms, verdicts, strict=True) if v == verdict), root)
    z, at = f.variables[j], f"{f.variables[j]} = {slopes.center[j]:g}"
    offset = f"({z} - {slopes.center[j]:g})" if slopes.center[j] else z
    fault, example = {
        "jump": ("jumps", f"tanh({offset} / 0.01) for a sign"),
        "steep": ("is infinitely steep", f"sqrt(abs({offset}) + 0.01) for a root"),
    }[verdict]
    reorder = ", or try another order or method" if len(indices(root.mask)) > 1 else ""
    return (
        f"{label} contains {expression_text(culprit, f.variables)}, which {fault} at the embedding "
        f"point {at}, so its slope is unbounded. Smooth it, for example with {example}, or give a "
        f"region without {at} or another point (about= for embed, center= for factorize){reorder}."
    )
