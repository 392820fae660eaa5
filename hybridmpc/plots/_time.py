"""Plots against time."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from numpy.typing import NDArray

from hybridmpc import _drawing as style
from hybridmpc._arrays import FloatArray
from hybridmpc._checks import signal_name, whole_number
from hybridmpc.modeling import Expression
from hybridmpc.trajectories import Trajectories, find_entry

_MAX_SHADED_MODES = 3
_MAX_NOTE = 90  # characters


def signals_over_time(record: Trajectories, signals: str | Sequence[str] | None, ax: Any) -> Figure:
    """See `Run.plot`."""
    given = [signals] if isinstance(signals, str | Expression) else signals
    names = [signal_name(name, "plot") for name in (() if given is None else given)]
    left_out = []
    if not names:
        has_room = ax is not None and np.size(ax) == len(record.signals)
        left_out = [] if has_room else _constants(record)
        names = [name for name in record.signals if name not in left_out]
    for name in set(names) - set(record.signals):
        find_entry(record.signals, name)  # An unknown name fails before a figure is opened.
    if ax is None:
        size = (7.5, 0.7 + 1.25 * max(len(names), 2))
        own_figure, ax = plt.subplots(len(names), sharex=True, figsize=size, layout="constrained")
        if left_out:
            note = "constant, not shown: " + ", ".join(left_out)
            note = note if len(note) <= _MAX_NOTE else f"{note[:_MAX_NOTE].rpartition(' ')[0]} ..."
            own_figure.supxlabel(style.literal(note), fontsize="small", color=style.GREY)
    panels: list[Axes] = np.ravel(ax).tolist()
    if len(panels) != len(names):
        raise ValueError(f"ax holds {len(panels)} axes for the {len(names)} signals {names}")

    shared: dict[str, Any] = {}
    own = [
        _draw_signal(record, name, panel, shared) for name, panel in zip(names, panels, strict=True)
    ]
    for panel, entries in zip(panels, own, strict=True):
        style.legend_above(panel, entries | shared if panel is panels[0] else entries, columns=5)
    panels[-1].set_xlabel(_time_caption(record))
    figure: Figure = panels[0].figure.figure  # The root, also from within a subfigure.
    figure.align_ylabels(panels)
    return figure


def predictions(
    record: Trajectories,
    states: FloatArray,
    inputs: FloatArray,
    name: str,
    every: int,
    ax: Axes | None,
) -> Axes:
    """See `Run.plot_predictions`. `states` and `inputs` hold the plan of each step."""
    signal, entry = find_entry(record.signals, signal_name(name, "plot_predictions"))
    plans = states if signal.kind == "state" else inputs
    predicted = record.labels(signal.kind)[: plans.shape[1]]
    if signal.kind not in ("state", "input") or signal.labels[entry] not in predicted:
        raise ValueError(f"{name!r} is no state or input of the model, so no plan was kept of it")
    chosen = range(0, record.steps, whole_number(every, "every", 1))
    ax = style.axes_or_new(ax)
    entries: dict[str, Any] = {}
    instants = _instants(record, beyond=states.shape[2])
    for step in chosen:
        values = plans[step, predicted.index(signal.labels[entry])]
        time = instants[step : step + states.shape[2]]
        entries["plans"] = _line(ax, time, values, color=style.VERMILION, alpha=0.55, linewidth=0.8)
    _draw_signal(record, name, ax, entries)
    style.legend_above(ax, {"closed loop": ax.lines[len(chosen)]} | entries)
    ax.set_xlabel(_time_caption(record))
    return ax


def solve_times(record: Trajectories, seconds: FloatArray, ax: Axes | None) -> Axes:
    """See `Run.plot_solve_times`."""
    ax = style.axes_or_new(ax)
    entries = {
        "solve time": _line(ax, _instants(record), seconds * 1e3, color=style.BLUE),
        "sampling time": ax.axhline(record.dt * 1e3, color=style.VERMILION, linestyle="--"),
    }
    ax.set(yscale="log", xlabel=_time_caption(record), ylabel="solve time [ms]")
    ax.margins(x=0, y=0.12)
    _format_dates(record, ax)
    style.legend_above(ax, entries | _shade_modes(record, ax))
    return ax


def _constants(record: Trajectories) -> list[str]:
    """Return the signals that are not worth a panel. One with a reference always is.

    So is one that is measured or estimated.
    """
    compared = {*record.references, *record.measurements, *record.estimates}
    flat = [
        name
        for name, signal in record.signals.items()
        if record.is_constant(name) and compared.isdisjoint((name, *signal.labels))
    ]
    if len(flat) < len(record.signals):
        return flat
    return [name for name in flat if record.signals[name].kind not in ("state", "input")]


def _is_dated(record: Trajectories) -> bool:
    """Matplotlib has no axis for durations, so those are drawn as multiples of dt."""
    return record.dates is not None and record.dates.instants.dtype.kind == "M"


def _instants(record: Trajectories, beyond: int = 0) -> NDArray[Any]:
    """Return the places of the samples on the time axis, and of some more."""
    count = record.steps + 1 + beyond
    if record.dates is not None and _is_dated(record):
        return record.dates.extended(count)
    return np.arange(float(count)) * record.dt


def _time_caption(record: Trajectories) -> str:
    zone = record.dates and record.dates.zone
    return style.caption("time", str(zone) if zone else "")


def _format_dates(record: Trajectories, ax: Axes) -> None:
    if record.dates is not None and _is_dated(record):
        locator = AutoDateLocator(record.dates.zone)  # type: ignore[no-untyped-call]
        formatter = ConciseDateFormatter(locator, record.dates.zone)  # type: ignore[no-untyped-call]
        ax.xaxis.set(major_locator=locator, major_formatter=formatter)


def _line(
    ax: Axes, time: NDArray[Any], values: FloatArray, held: bool = False, **line_style: Any
) -> Any:
    """Draw samples: as a staircase if `held`, or if there is one for each interval of `time`."""
    if len(values) < len(time):
        values, held = np.append(values, values[-1] if len(values) else np.nan), True
    return ax.plot(time, values, drawstyle="steps-post" if held else "default", **line_style)[0]


def _draw_signal(
    record: Trajectories, name: str, ax: Axes, shared: dict[str, Any]
) -> dict[str, Any]:
    """Draw a signal or one of its entries, with its reference, its estimate, limits and modes.

    Returns this panel's own legend entries, and adds to `shared` those common to all panels.
    """
    if name in record.signals:
        signal, rows = record.signals[name], list(range(record.signals[name].size))
    else:
        signal, row = find_entry(record.signals, name)
        rows = [row]
    values, own = record.values[signal.name], {}
    time = _instants(record)
    stepped = signal.binary or signal.integer
    for k, row in enumerate(rows):
        color, dashes = style.LINES[k % len(style.LINES)], ("-", "--", "-.")[k % 3]
        label = signal.labels[row]
        own[label] = _line(ax, time, values[row], stepped, color=color, linestyle=dashes)
        whole = record.references.get(signal.name)
        target = record.references.get(label, None if whole is None else whole[row : row + 1])
        if target is not None:
            shared["reference"] = _line(ax, time, target[0], True, color="black", linestyle=":")
        if label in record.measurements:
            dots: dict[str, Any] = {"color": style.GREY, "markersize": 3, "zorder": 1.5}
            (shared["measured"],) = ax.plot(time[:-1], record.measurements[label], ".", **dots)
        if label in record.estimates:
            is_held = stepped or signal.kind != "state"
            thin: dict[str, Any] = {"color": "black", "linewidth": 1.0, "linestyle": "-."}
            shared["estimate"] = _line(ax, time[:-1], record.estimates[label], is_held, **thin)

    if signal.integer:
        ax.locator_params(axis="y", integer=True, min_n_ticks=1)
    if signal.binary or signal.levels:
        if len(ticks := signal.levels or (0, 1)) <= 5:
            ax.set_yticks(ticks)
    else:
        low, high = ax.dataLim.intervaly
        for limit in {*signal.lower[rows].tolist(), *signal.upper[rows].tolist()}:
            # A limit far from the data is left out, as it would stretch the axis.
            if low - 1.5 * (high - low) <= limit <= high + 1.5 * (high - low):
                line_style: dict[str, Any] = {
                    "color": style.GREY,
                    "linestyle": "--",
                    "linewidth": 0.8,
                }
                shared["limit"] = ax.axhline(limit, **line_style)
    shared |= _shade_modes(record, ax)
    ax.set_ylabel(style.caption(name, signal.unit))
    ax.margins(x=0, y=0.1)
    ax.autoscale_view()
    _format_dates(record, ax)
    return own if len(rows) > 1 else {}


def _shade_modes(record: Trajectories, ax: Axes) -> dict[str, Any]:
    """Shade the intervals in which a mode is not 0, and return the legend entries."""
    cases = [
        (f"{name} active" if record.is_on_off(name) else f"{name} = {case}", values == case)
        for name, values in record.modes.items()
        for case in np.unique(values[values > 0]).tolist()
    ]
    entries = {}
    for (label, active), color in zip(cases[:_MAX_SHADED_MODES], style.FILLS, strict=False):
        edges = _instants(record)[np.flatnonzero(np.diff(active, prepend=False, append=False))]
        for start, end in edges.reshape(-1, 2):
            entries[label] = ax.axvspan(start, end, color=color, alpha=0.25, linewidth=0, zorder=0)
    return entries
