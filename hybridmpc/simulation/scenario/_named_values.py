"""State and input vectors, from values given in order or by name."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hybridmpc._arrays import FloatArray, as_array
from hybridmpc._checks import whole_number
from hybridmpc._entries import Entries
from hybridmpc.modeling import MLD, Signal, compiled_model, entries_of


class StateLayout:
    """The entries of the plant's state. The controller measures the first `measured` of them.

    With other `names`, it is the layout of an estimator's measurement.
    """

    def __init__(
        self, signals: Mapping[str, Signal], measured: int, names: Entries | None = None
    ) -> None:
        self.measured, self.noun = measured, "state" if names is None else "signal"
        self.names = entries_of(signals, "state") if names is None else names
        self.labels, self.size = self.names.labels, self.names.size
        owners = {label: signal for signal in signals.values() for label in signal.labels}
        self.binary = np.array([owners[label].binary for label in self.labels])
        self.integer = np.array([owners[label].integer for label in self.labels])

    def entries(self, values: Any, argument: str) -> dict[int, float]:
        """Return ``{index: value}`` from values by name, or from the full or measured vector."""
        return self.names.some(values, argument, self.measured)

    def assignments(self, values: Any, argument: str) -> dict[int, float]:
        """Like `entries`, for values to assign. A binary state must get 0 or 1."""
        entries = self.entries(values, argument)
        for index, value in entries.items():
            if self.binary[index] and value not in (0, 1):
                raise ValueError(
                    f"{argument} gives the binary state {self.labels[index]!r} the value "
                    f"{value:g}; it must be 0 or 1"
                )
        return self._whole(entries, argument)

    def increments(self, values: Any, argument: str) -> dict[int, float]:
        """Like `entries`, for amounts to add. Nothing may be added to a binary state."""
        entries = self.entries(values, argument)
        for index, value in entries.items():
            if self.binary[index] and value:
                raise ValueError(
                    f"{argument} would add to the binary {self.noun} {self.labels[index]!r}; "
                    "leave it out" + ", or set it with events=" * (self.noun == "state")
                )
        return self._whole(entries, argument)

    def _whole(self, entries: dict[int, float], argument: str) -> dict[int, float]:
        for index, value in entries.items():
            if self.integer[index] and value % 1:
                raise ValueError(
                    f"{argument} has {value!r} for the integer state {self.labels[index]!r}; "
                    "it must be a whole number"
                )
        return entries

    def initial(self, x0: Any) -> list[float]:
        """Return the initial state. Unmeasured entries default to zero."""
        entries = self.assignments(x0, "x0")
        if missing := [self.labels[i] for i in range(self.measured) if i not in entries]:
            raise ValueError(f"x0 lacks the state {missing[0]!r}; give every state a value")
        return [entries.get(index, 0.0) for index in range(self.size)]


def state_jumps(
    value: Any, argument: str, read: Callable[[Any, str], dict[int, float]]
) -> dict[int, dict[int, float]]:
    """Return `events` or `impulses` as ``{step: {index of the state: value}}``."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise TypeError(
            f"{argument} must map steps to states, as in {{20: {{'x': 0.5}}}}, not be a "
            + type(value).__name__
        )
    return {
        whole_number(step, f"a step in {argument}", 0): read(entry, f"{argument}[{step}]")
        for step, entry in value.items()
    }


def input_history(system: MLD, value: Any, length: int) -> FloatArray:
    """Return the `length` inputs before step 0, oldest first: shape ``(length, nu)``."""
    history = np.tile(resting_input(system), (length, 1))
    if value is not None:
        inputs = entries_of(system.signals, "input")
        for name, past in inputs.trajectories(value, "previous_input", history=True).items():
            past = as_array(past, f"previous_input[{name!r}]")  # Refuses a function.
            # If there are too few samples, the oldest is repeated.
            steps = np.arange(past.shape[1] - length, past.shape[1]).clip(0)
            history[:, inputs.places[name]] = past[:, steps].T
    for label, column in zip(system.input_names, history.T, strict=True):
        signal = next(each for each in system.signals.values() if label in each.labels)
        if signal.binary and not np.isin(column, (0, 1)).all():
            raise ValueError(f"previous_input of the binary input {label!r} must be 0 or 1")
    return history


def resting_input(system: MLD) -> FloatArray:
    """Return the admissible input nearest to zero."""
    rest: FloatArray = np.clip(np.zeros(system.nu), *system.input_bounds)
    for index in range(system.nu):
        levels = compiled_model(system).levels.get(system.nx + index, [rest[index]])
        rest[index] = min(levels, key=abs)
    return rest
