"""How a system prints, in a terminal and in a notebook."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from ..arrays import Array
from ..functions.expression.graph import Node
from ..functions.symbolic.display import expression_text

#: A heading, and the named matrices or lines of text under it.
Section = tuple[str, Sequence[tuple[str, Array | str]]]

#: A section shows at most this many items, and a matrix at most this many rows or columns.
MAX_ITEMS, MAX_SIDE = 16, 12

#: What a model says whose scheduling was reduced.
REDUCED: tuple[str, Array | str] = ("scheduling", "reduced, so this is not the plant")


def formulas(
    labels: Sequence[str], nodes: Sequence[Node], variables: Sequence[Any]
) -> list[tuple[str, Array | str]]:
    """Name each expression. Those that will not be shown are not worked out."""
    return [
        (label, expression_text(node, variables) if k < MAX_ITEMS else "")
        for k, (label, node) in enumerate(zip(labels, nodes, strict=True))
    ]


def combination(coefficients: Iterable[float], labels: Sequence[str], constant: float = 0.0) -> str:
    """Write an affine combination of signals."""
    terms = [
        f"{c:+g}*{label}" if abs(c) != 1 else f"{'+' if c > 0 else '-'}{label}"
        for c, label in zip(coefficients, labels, strict=True)
        if c
    ]
    terms = terms[:6] + ["+..."] * (len(terms) > 6) + [f"{constant:+g}"] * bool(constant)
    return " ".join(f"{t[0]} {t[1:]}" if k else t.lstrip("+") for k, t in enumerate(terms)) or "0"


def span(pair: tuple[float, float]) -> str:
    return f"[{pair[0]:g}, {pair[1]:g}]"


def text(header: str, sections: Sequence[Section]) -> str:
    lines = [header]
    for heading, items in sections:
        lines += ["", heading]
        for name, value in items[:MAX_ITEMS]:
            start = f"  {name} = "
            lines.append(start + (value if isinstance(value, str) else _array_text(value, start)))
        lines += [f"  ... and {len(items) - MAX_ITEMS} more"] * (len(items) > MAX_ITEMS)
    return "\n".join(lines)


def html(header: str, sections: Sequence[Section]) -> str:
    parts = [f"<div><code>{escape(header)}</code>"]
    for heading, items in sections:
        parts.append(f"<p><b>{escape(heading)}</b></p><table>")
        for name, value in items[:MAX_ITEMS]:
            body = escape(value if isinstance(value, str) else _array_text(value, ""))
            parts.append(
                f'<tr><td><code>{escape(name)} =</code></td><td style="text-align:left">'
                f'<pre style="margin:0">{body}</pre></td></tr>'
            )
        parts.append("</table>" + f"… and {len(items) - MAX_ITEMS} more" * (len(items) > MAX_ITEMS))
    return "".join(parts) + "</div>"


def result_html(title: str, sentences: Sequence[str], facts: Mapping[str, str]) -> str:
    """Return a certificate or a design: what it says, and then its figures."""
    rows = "".join(
        f'<tr><td style="text-align:left"><code>{escape(name)}</code></td>'
        f'<td style="text-align:left">{escape(value)}</td></tr>'
        for name, value in facts.items()
        if value
    )
    body = "".join(f"<p>{escape(sentence)}</p>" for sentence in sentences)
    table = f"<table>{rows}</table>" if rows else ""
    return f'<div style="max-width:50em"><b>{escape(title)}</b>{body}{table}</div>'


def _array_text(value: Array, prefix: str) -> str:
    entries = [f"{entry:.6g}" for entry in value.ravel()[: MAX_SIDE**2] + 0.0]
    width = max(map(len, entries), default=0) if value.ndim > 1 else 0
    return np.array2string(
        value + 0.0,
        max_line_width=200,
        prefix=prefix,
        threshold=MAX_SIDE**2,
        formatter={"float_kind": lambda entry: f"{entry:{width}.6g}"},
    )
