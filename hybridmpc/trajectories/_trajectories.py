"""The signals of a plan or a run over time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hybridmpc._arrays import FloatArray, IndexArray
from hybridmpc._checks import not_among
from hybridmpc.modeling import Shape, Signal
from hybridmpc.trajectories._dates import Dates

_ROUNDING = 1e-9  # of a signal's size
_ZERO = 1e-13  # of its range, or of the states' size


@dataclass(frozen=True, eq=False)
class Trajectories:
    """`steps` + 1 samples of each state and reference, and `steps` of everything else.

    `values` and `references` have a row for each entry, even of a scalar. `measurements` and
    `estimates` are by label, with `steps` samples each.
    """

    dt: float
    steps: int
    signals: Mapping[str, Signal]
    values: Mapping[str, FloatArray]
    references: Mapping[str, FloatArray]
    modes: Mapping[str, IndexArray]
    shapes: Sequence[Shape]
    dates: Dates | None
    measurements: Mapping[str, FloatArray] = field(default_factory=dict)
    estimates: Mapping[str, FloatArray] = field(default_factory=dict)

    def observed(self) -> list[tuple[str, FloatArray]]:
        """Return the measurements and the estimates, as a table's columns."""
        groups = ("measured", self.measurements), ("estimated", self.estimates)
        return [(f"{word} {label}", row) for word, rows in groups for label, row in rows.items()]

    def labels(self, kind: str) -> list[str]:
        """Return the labels of all entries of one kind, such as the states."""
        return [label for s in self.signals.values() if s.kind == kind for label in s.labels]

    def entry(self, label: str) -> FloatArray:
        """Return the samples of one entry."""
        signal, row = find_entry(self.signals, label)
        samples: FloatArray = self.values[signal.name][row]
        return samples

    def is_constant(self, name: str) -> bool:
        """Return whether a signal has several samples, and all are equal but for rounding."""
        signal, values = self.signals[name], self.values[name]
        if values.shape[1] < 2:
            return False
        states = (self.values[n] for n, each in self.signals.items() if each.kind == "state")
        scale = np.minimum(signal.upper - signal.lower, max(np.abs(x).max() for x in states))
        noise = np.maximum(_ROUNDING * np.abs(values).max(axis=1), _ZERO * scale)
        return bool((np.ptp(values, axis=1) <= noise).all())

    def is_on_off(self, mode: str) -> bool:
        """Return whether a mode is on or off, as opposed to the number of a PWA region."""
        has_regions = any(shape.label == f"{mode} 0" for shape in self.shapes)
        return not has_regions and bool(self.modes[mode].max(initial=0) <= 1)

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with a row for each instant, and a column for each entry."""
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError(
                "to_frame needs pandas; install it with: pip install pandas"
            ) from error

        labels = [label for signal in self.signals.values() for label in signal.labels]
        columns = [row for name in self.signals for row in self.values[name]]
        for label, row in self.observed():
            labels.append(unused_name(label, labels))
            columns.append(row)
        table = np.full((self.steps + 1, len(labels)), np.nan)
        for k, row in enumerate(columns):
            table[: len(row), k] = row
        name = unused_name("time", labels)
        index = self.dates.to_index() if self.dates else np.arange(self.steps + 1.0) * self.dt
        return pd.DataFrame(table, index=pd.Index(index, name=name), columns=labels)


def unused_name(name: str, taken: list[str]) -> str:
    """Return a name for an added column, with underscores until no other column has it."""
    while name in taken:
        name += "_"
    return name


def find_entry(signals: Mapping[str, Signal], label: str) -> tuple[Signal, int]:
    """Return the signal that has an entry of this label, and the entry's position."""
    for signal in signals.values():
        if label in signal.labels or (label == signal.name and signal.size == 1):
            return signal, signal.labels.index(label) if signal.size > 1 else 0
    labels = [label for signal in signals.values() for label in signal.labels]
    raise KeyError(f"{label!r} is {not_among(label, labels, 'recorded entries')}")
