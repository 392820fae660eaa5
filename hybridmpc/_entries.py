"""The one converter from users' data to the order of a model's signals.

Whatever carries names is read by name, and names that match only in part are an error. Data with
no names go by position. So do data whose names match nothing, with a `LabelWarning`.
"""

import math
from collections import Counter, deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from hybridmpc._arrays import (
    INFINITE_BOUND,
    NUMBERS,
    FloatArray,
    all_true,
    as_array,
    as_columns,
    as_interval,
    as_vector,
    is_scalar,
    shape_of,
)
from hybridmpc._checks import unknown_name
from hybridmpc._labels import (
    PLAIN,
    Labelled,
    Labels,
    LabelWarning,
    bare,
    labelled,
    listed,
    warn_by_position,
    warn_user,
)

_SIDES = {
    **dict.fromkeys(("lower", "low", "lo", "lb", "min", "minimum"), 0),
    **dict.fromkeys(("upper", "high", "hi", "ub", "max", "maximum"), 1),
}


class Entries:
    """The entries of some signals, stacked in a vector.

    `signals` gives the labels of each signal's entries, or is just a list of labels. `what` calls
    them in messages, as in "states". `places` has the positions of each signal and of each label.
    """

    def __init__(self, signals: Mapping[str, Sequence[str]] | Iterable[str], what: str) -> None:
        is_grouped = isinstance(signals, Mapping)
        self.signals: Mapping[str, Sequence[str]] = signals if isinstance(signals, Mapping) else {}
        groups = self.signals.values() if is_grouped else [signals]
        self.labels: Labels = tuple(label for group in groups for label in group)
        self.size, self.what = len(self.labels), what
        self.places: dict[str, list[int]] = {}
        for place, label in enumerate(self.labels):
            self.places.setdefault(label, []).append(place)
        self._slices, start = {}, 0
        for name, labels in self.signals.items():
            self._slices[name] = slice(start, start + len(labels))
            self.places[name] = list(range(start, start := start + len(labels)))
        self._parts: dict[str, Entries] = {}

    def of(self, name: str) -> "Entries":
        """Return the entries of one of the signals."""
        if name not in self._parts:
            self._parts[name] = Entries({name: self.signals[name]}, f"entries of {name!r}")
        return self._parts[name]

    def knows(self, labels: Labels | None) -> bool:
        """Return whether any of the labels names a signal or an entry."""
        return not self.places.keys().isdisjoint(labels or ())

    def read(self, value: Any, argument: str) -> Any:
        """Return a vector as a dict with known names, or else without labels."""
        if type(value) is dict and value.keys() <= self.places.keys():
            return value
        if (data := labelled(value)) is None:
            return self._unlabelled(value, argument)
        data = data.as_vector(self.places)
        if data.values.ndim != 1:
            return bare(data.values)  # The caller refuses its shape.
        if self._matches(data.axes[0], argument, data.by_name_only):
            return dict(zip(data.axes[0] or (), data.values, strict=True))
        return bare(data.values)

    def assign(
        self, named: Mapping[str, Any], argument: str, *, infinite: bool = False
    ) -> dict[int, float]:
        """Return ``{position: value}`` for what `read` found. A scalar holds for a whole signal."""
        found: dict[int, float] = {}
        for name, value in named.items():
            places = self.places[name]
            if type(value) in NUMBERS and abs(value) < INFINITE_BOUND:
                for place in places:
                    found[place] = float(value)
                continue
            part = f"{argument}[{name!r}]"
            if is_scalar(value):
                numbers = [as_array(value, part, infinite=infinite).item()] * len(places)
            elif name in self.signals:
                numbers = self.of(name).vector(value, part, infinite=infinite).tolist()
            else:
                numbers = as_vector(value, part, len(places), infinite=infinite).tolist()
            found.update(zip(places, numbers, strict=True))
        return found

    def vector(self, value: Any, argument: str, *, infinite: bool = False) -> FloatArray:
        """Return a value for every entry, in shape ``(size,)``."""
        if type(value) is np.ndarray and value.dtype.char == "d":
            if value.shape == (self.size,) and all_true(np.isfinite(value)):
                return value.copy()  # The common case, in every solve of a control loop.
        else:
            value = self.read(value, argument)
            if type(value) is dict:
                found = self.assign(value, argument, infinite=infinite)
                if len(found) < self.size:
                    self._require(found, argument)
                return np.array([found[place] for place in range(self.size)])
        return as_vector(value, argument, self.size, infinite=infinite)

    def some(self, value: Any, argument: str, leading: int) -> dict[int, float]:
        """Return ``{position: value}`` from names, or from a vector of all or `leading` entries."""
        value = self.read(value, argument)
        if isinstance(value, dict):
            return self.assign(value, argument)
        is_whole = math.prod(shape_of(value)) == self.size
        vector = as_vector(value, argument, self.size if is_whole else leading)
        return dict(enumerate(vector.tolist()))

    def ordered(self, value: Any, argument: str) -> Any:
        """Return a scalar or a vector in order and without labels, but otherwise unchecked."""
        value = self.read(value, argument)
        if type(value) is not dict:
            return value
        found: dict[int, Any] = {}
        for name, part in value.items():
            places, place = self.places[name], f"{argument}[{name!r}]"
            if name in self.signals and not is_scalar(part):
                part = self.of(name).ordered(part, place)
            parts = np.array(part, dtype=object).ravel().tolist()
            if np.ma.is_masked(part) or len(parts) not in (1, len(places)):
                as_vector(part, place, len(places))  # Refuses it.
            found.update(zip(places, parts * (len(places) // len(parts)), strict=True))
        self._require(found, argument)
        return [found[place] for place in range(self.size)]

    def interval(self, value: Any, argument: str) -> tuple[FloatArray, FloatArray]:
        """Return the two sides of ``(lower, upper)``, which may be named so, in any order."""
        if (sides := named_sides(value)) is not None:
            value = sides
        elif (data := labelled(value)) and not isinstance(value, list | tuple):
            if data.by_name_only or any(max(_sides(axis), default=-1) >= 0 for axis in data.axes):
                raise ValueError(
                    f'{argument} must be a pair, or have the sides "lower" and "upper"'
                )
            if data.values.ndim == 2 and self.knows(data.axes[0]):
                data = data.transposed()
            if data.axes[0]:
                warn_by_position(argument, data.axes[0], ("lower", "upper"))
            value = _rows(data)
        elif isinstance(value, np.ndarray) and value.shape in ((1, 2), (2, 1)):
            value = np.ravel(value)
        if isinstance(value, list | tuple) and len(value) == 2:
            value = [
                self.ordered(side, f"the {which} side of {argument}")
                for side, which in zip(value, ("lower", "upper"), strict=True)
            ]
        return as_interval(value, argument, self.size)

    def order(self, labels: Labels | None, argument: str) -> list[int] | None:
        """Return where each entry is among `labels`, or None if these go by position."""
        if labels is None or not self._matches(labels, argument):
            return None
        found = {place: k for k, name in enumerate(labels) for place in self.places[name]}
        self._require(found, argument)
        if len(set(found.values())) < self.size and not set(labels) <= set(self.labels):
            raise ValueError(f"{argument} must name each of {listed(self.labels)} by itself")
        return [found[place] for place in range(self.size)]

    def trajectories(self, value: Any, argument: str, *, history: bool = False) -> dict[str, Any]:
        """Return shape (size, T) for each signal that is given. Functions are passed on.

        An array has a column for each step, and a table a row. If a signal is given entry by entry,
        the shorter ones hold their last sample, or in a `history` their first.
        """
        value = self._read_trajectories(value, argument)
        if type(value) is not dict:
            columns = as_columns(value, argument, self.size)
            return {name: columns[part] for name, part in self._slices.items()}
        found, rows = {}, {}
        for name, part in value.items():
            place = f"{argument}[{name!r}]"
            if name not in self.signals:
                rows[self.places[name][0]] = self._trajectory_of_entry(name, part, place)
            else:
                found[name] = part if callable(part) else self.of(name).trajectory(part, place)
        for name in self.signals if rows else ():
            if not rows.keys().isdisjoint(places := self.places[name]):
                if name in found:
                    raise ValueError(f"{argument} gives {name!r} both whole and entry by entry")
                self._require(rows, argument, places)
                found[name] = _stack([rows[place] for place in places], history)
        return found

    def trajectory(self, value: Any, argument: str) -> FloatArray:
        """Return shape (size, T), where all the entries are one signal's."""
        if type(value) not in NUMBERS:
            value = self._read_trajectories(value, argument)
        if type(value) is not dict:
            return as_columns(value, argument, self.size)
        if not (found := self.trajectories(value, argument)):
            self._require({}, argument)
        return as_columns(found.popitem()[1], argument, self.size)

    def _trajectory_of_entry(self, label: str, value: Any, argument: str) -> FloatArray:
        row: FloatArray = Entries({label: [label]}, self.what).trajectory(value, argument)[0]
        return row

    def _read_trajectories(self, value: Any, argument: str) -> Any:
        """Like `read`, for values over time. An array has a row for each entry."""
        if type(value) is dict and value.keys() <= self.places.keys():
            return value
        if (data := labelled(value)) is None:
            return self._named_columns(value, argument) or self._unlabelled(value, argument)
        if _runs_backwards(data.dates):
            message = f"the times of {argument} do not increase, yet each row is taken as a step"
            warn_user(f"{message}. Sort it by its index", LabelWarning)
        if data.values.ndim == 1:
            if data.axes[0] is None and isinstance(data.name, str) and data.name in self.places:
                return {data.name: bare(data.values)}
            return self.read(value, argument)
        if self._has_a_row_a_step(data):
            data = data.transposed()
        if self._matches(data.axes[0], argument):
            return {
                name: _samples(row)
                for name, row in zip(data.axes[0] or (), data.values, strict=True)
            }
        if data.axes[0] is None and data.axes[1]:
            warn_by_position(f"{argument}, with a column for each step,", data.axes[1], self.labels)
        return bare(data.values)

    def _named_columns(self, value: Any, argument: str) -> dict[str, Any] | None:
        """Return a list of a table's columns by their names, if it is one and these are known."""
        if type(value) not in (list, tuple, deque) or not value or type(value[0]) in PLAIN:
            return None
        names: Any = tuple(getattr(column, "name", None) for column in value)
        if all(isinstance(name, str) for name in names) and self._matches(names, argument):
            return dict(zip(names, value, strict=True))
        return None

    def _has_a_row_a_step(self, table: Labelled) -> bool:
        """Go by the names, else by the shape. If that fits both ways, only dates mark steps."""
        if self.knows(table.axes[1]) or self.knows(table.axes[0]):
            return self.knows(table.axes[1])
        rows, columns = table.values.shape
        is_named = table.axes[1] is not None and rows != self.size
        return columns == self.size and (table.dates is not None or is_named)

    def _matches(self, labels: Labels | None, argument: str, by_name_only: bool = False) -> bool:
        """Return whether data with these labels are read by name. Then each must be known."""
        if labels is None:
            return False
        if not (by_name_only or self.knows(labels)):
            warn_by_position(argument, labels, self.labels)
            return False
        for name, count in Counter(labels).items():
            if name not in self.places:
                raise unknown_name(argument, name, self.signals or self.places, self.what)
            if count > 1:
                raise ValueError(f"{argument} has the label {name!r} {count} times")
        return True

    def _unlabelled(self, value: Any, argument: str) -> Any:
        """Pass on what has no names to go by, but refuse python-control's signals out of order.

        Such an array keeps its labels when its rows are reordered or combined, so it is unknown
        whether they still hold. A result of another shape than the original has plainly lost them.
        """
        if type(value) in PLAIN or not (labels := getattr(value, "signal_labels", None)):
            return value
        shape = getattr(value, "data_shape", None)
        is_whole = shape in (value.shape, getattr(value.base, "shape", ()))
        if is_whole and value.shape[:1] == (len(labels),) and value.strides[0] > 0:
            for place, label in enumerate(labels):
                if place not in self.places.get(label, [place]):
                    raise ValueError(
                        f"{argument} has python-control's labels {listed(labels)}, and the order "
                        f"here is {listed(self.labels)}. Such labels stay when rows are reordered, "
                        "so they cannot be relied on. Pass a dict by name, or np.asarray of the "
                        "rows in the right order"
                    )
        return value

    def _require(
        self, found: Mapping[int, Any], argument: str, places: Iterable[int] | None = None
    ) -> None:
        for place in range(self.size) if places is None else places:
            if place not in found:
                raise ValueError(f"{argument} has no value for {self.labels[place]!r}")


def by_name(option: Any, argument: str) -> dict[str, Any]:
    """Return an option that maps names to values, empty if it was left out.

    It may also be a Series or a record, or a table of intervals with a side "lower" and "upper".
    """
    if option is None or isinstance(option, Mapping):
        return dict(option or {})
    named: Iterable[tuple[str, Any]] | None = None
    if (sides := named_sides(option)) is not None and isinstance(sides[0], Labelled):
        lower, upper = (by_name(side, argument) for side in sides)
        named = [(name, (lower[name], upper[name])) for name in lower]
    elif (data := labelled(option)) and data.values.ndim == 1 and data.axes[0]:
        Entries(data.axes[0], "names").order(data.axes[0], argument)  # Refuses a repeated name.
        named = zip(data.axes[0], data.values, strict=True)
    if named is None:
        raise TypeError(
            f'{argument} must be a dict with names as keys, such as {{"name": ...}}, '
            f"not a {type(option).__name__}"
        )
    return dict(named)


def named_sides(value: Any) -> list[Any] | None:
    """Return [lower, upper] of data whose labels along one axis are these words or their like."""
    if (data := labelled(value)) is None:
        return None
    for oriented in (data, data.transposed()):
        sides = _sides(oriented.axes[0])
        if sorted(sides) == [0, 1]:
            rows = _rows(oriented)
            return [rows[sides.index(0)], rows[sides.index(1)]]
    return None


def _sides(labels: Labels | None) -> list[int]:
    return [_SIDES.get(str(label).strip().lower(), -1) for label in labels or ()]


def _runs_backwards(dates: Any) -> bool:
    """Return whether true dates are out of order. Those left as text may sort in any way."""
    is_dated = dates is not None and not isinstance(dates[0], str)
    return is_dated and not dates.is_monotonic_increasing


def _rows(data: Labelled) -> list[Any]:
    """Return the parts along the first axis, with the names along the second."""
    if data.values.ndim == 1 or not data.axes[1]:
        return list(data.values.tolist())
    return [Labelled(row, data.axes[1:]) for row in data.values]


def _samples(column: Any) -> Any:
    """Return a table's column with the steps last. Its cells may hold vectors."""
    if column.dtype == object and len(column) and not is_scalar(column[0]):
        return [list(entry) for entry in zip(*column, strict=True)]
    return column[None]


def _stack(rows: list[FloatArray], history: bool) -> FloatArray:
    length = max(map(len, rows))
    spare = [(length - len(row), 0) if history else (0, length - len(row)) for row in rows]
    return np.array([np.pad(row, pad, mode="edge") for row, pad in zip(rows, spare, strict=True)])
