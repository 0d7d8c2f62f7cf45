"""The result of a simulation."""

from collections.abc import Sequence
from typing import Any

import control as ct

from ..arrays import Array


class Response(ct.TimeResponseData):
    """A `control.TimeResponseData` that also holds the scheduling variables.

    Attributes
    ----------
    scheduling : array
        Of shape (variable, time), or (variable, trace, time) for a batch. It is never squeezed.
    scheduling_labels : list of str
    """

    def __init__(
        self,
        sys: Any,
        time: Array,
        outputs: Array,
        states: Array,
        inputs: Array,
        scheduling: Array,
        scheduling_labels: Sequence[str],
        **options: Any,
    ) -> None:
        if outputs.ndim == 3:
            traces = range(outputs.shape[1])
            options["trace_labels"] = [f"trace {k}" for k in traces]
            options["trace_types"] = [None for _ in traces]
        # The base class copies its arrays, which for a batch doubles the memory. It gets one
        # sample to take the sizes from.
        super().__init__(
            time[:1],
            outputs[..., :1],
            states[..., :1] if len(states) else None,
            inputs[..., :1],
            issiso=sys.issiso(),
            output_labels=sys.output_labels,
            state_labels=sys.state_labels if len(states) else None,
            input_labels=sys.input_labels,
            sysname=sys.name,
            title=f"Input/output response for {sys.name}",
            plot_inputs=len(inputs) > 0,
            **options,
        )
        self.t, self.y, self.u = time, outputs, inputs
        self.x = states if len(states) else None
        self.scheduling = scheduling
        self.scheduling_labels = list(scheduling_labels)
