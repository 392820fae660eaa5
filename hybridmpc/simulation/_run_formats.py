"""A run in other formats: the versioned archive, CSV and python-control's time response."""

import csv
import io
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridmpc._arrays import FloatArray
from hybridmpc._checks import positive
from hybridmpc._storage import PathLike, atomic_write, read_archive, write_archive
from hybridmpc.modeling import Shape, Signal
from hybridmpc.simulation._run_data import Incident, RunData, stacked, trajectories_of
from hybridmpc.simulation._signals import control_label, kept_apart, labels_of
from hybridmpc.solver import Status
from hybridmpc.trajectories import Dates

_FORMAT_VERSION = 3
_OPTIONAL = ("instructions", "thetas", "estimator_instructions", "poor_fits")
_PER_STEP = ("costs", "solve_times", "nodes", "iterations", "predicted_states", "predicted_inputs")
_ARRAYS = (*_PER_STEP, "measurements", "commands")
_ESTIMATOR_LISTS = ("measured", "estimated", "estimator_statuses")
_SHAPE_ROLES = ("obstacle", "allowed", "mode")
_SIGNAL_FIELDS = ("name", "kind", "shape", "labels", "unit", "binary", "levels", "integer")


def write_run(run: RunData, path: PathLike) -> None:
    """Write the archive. Users' names go only into its metadata; the arrays are numbered."""
    arrays = {name: getattr(run, name) for name in _ARRAYS}
    groups: dict[str, Any] = {
        "signal": [run._values[name] for name in run.signals],
        "bounds": [[signal.lower, signal.upper] for signal in run.signals.values()],
        "mode": run.modes.values(),
        "reference": run.references.values(),
        "shape": [shape.rows for shape in run._shapes],
    }
    for group, members in groups.items():
        arrays |= {f"{group}_{k}": member for k, member in enumerate(members)}
    metadata = {
        "status": run.status,
        "dt": run.dt,
        "signals": [{f: getattr(s, f) for f in _SIGNAL_FIELDS} for s in run.signals.values()],
        "modes": list(run.modes),
        "references": list(run.references),
        "shapes": [(shape.role, shape.label, shape.columns) for shape in run._shapes],
        "statuses": run.statuses,
        "incidents": [asdict(incident) for incident in run.incidents],
    }
    arrays |= {name: values for name in _OPTIONAL if (values := getattr(run, name)) is not None}
    if run._dates is not None:
        arrays["dates"], metadata["time_zone"] = run._dates.instants, run._dates.zone_as_data()
    if run.estimated:
        metadata |= {name: getattr(run, name) for name in _ESTIMATOR_LISTS}
        arrays["estimates"] = run.estimates
        arrays["estimated_disturbances"] = run._estimated_disturbances
    write_archive(path, "Run", _FORMAT_VERSION, arrays, metadata)


def read_run(path: PathLike) -> RunData:
    """Read an archive, and check that the shapes of its arrays agree."""
    with read_archive(path, "Run", _FORMAT_VERSION) as archive:
        metadata = archive.metadata
        steps = len(metadata["statuses"])

        def array(name: str, *extents: int, kinds: str = "fi") -> NDArray[Any]:
            found = archive[name]
            if found.shape[: len(extents)] != extents or found.dtype.kind not in kinds:
                raise ValueError(f"{name} holds {found.dtype} of shape {found.shape}")
            return found

        signals, values = {}, {}
        for k, entry in enumerate(metadata["signals"]):
            given: dict[str, Any] = {
                name: tuple(v) if isinstance(v, list) else v for name, v in dict(entry).items()
            }
            lower, upper = array(f"bounds_{k}", 2, len(given["labels"]))
            signal = signals[given["name"]] = Signal(lower=lower, upper=upper, **given)
            samples = steps + (signal.kind == "state")
            values[signal.name] = array(f"signal_{k}", signal.size, samples)
        read = _shape if archive.version > 1 else partial(_shape_of_version_1, signals)
        shapes = [read(entry, array(f"shape_{k}")) for k, entry in enumerate(metadata["shapes"])]
        dates = None
        if "time_zone" in metadata:
            dates = Dates.from_data(array("dates", steps + 1, kinds="Mm"), metadata["time_zone"])
        others: dict[str, Any] = {n: array(n, *[steps] * (n in _PER_STEP)) for n in _ARRAYS}
        for name in archive.arrays.keys() & _OPTIONAL:
            others[name] = array(name, *[steps] * (name != "poor_fits"))
        if "estimated" in metadata:
            others |= _estimation(archive, array, steps)
        return RunData(
            status=str(metadata["status"]),
            dt=positive(metadata["dt"], "dt"),
            signals=signals,
            modes={name: array(f"mode_{k}", steps) for k, name in enumerate(metadata["modes"])},
            references={n: array(f"reference_{k}") for k, n in enumerate(metadata["references"])},
            statuses=tuple(map(Status, metadata["statuses"])),
            incidents=tuple(Incident(**incident) for incident in metadata["incidents"]),
            _values=values,
            _shapes=shapes,
            _dates=dates,
            **others,
        )


def _estimation(archive: Any, array: Callable[..., NDArray[Any]], steps: int) -> dict[str, Any]:
    """Return the fields of a run with an estimator."""
    lists = [archive.metadata[name] for name in _ESTIMATOR_LISTS]
    if not all(isinstance(own, list) and all(isinstance(n, str) for n in own) for own in lists):
        raise ValueError(f"{', '.join(_ESTIMATOR_LISTS)} must be lists of text")
    measured, estimated, statuses = map(tuple, lists)
    if len(statuses) != steps:
        raise ValueError(f"it has {len(statuses)} statuses of the estimator for {steps} steps")
    nx = len(array("estimates"))
    array("measurements", len(measured), steps)
    return {
        "measured": measured,
        "estimated": estimated,
        "estimator_statuses": tuple(map(Status, statuses)),
        "estimates": array("estimates", nx, steps),
        "_estimated_disturbances": array("estimated_disturbances", len(estimated) - nx, steps),
    }


def _shape(entry: Any, rows: FloatArray) -> Shape:
    role, label, columns = entry
    if role not in _SHAPE_ROLES or rows.shape[1:] != (len(columns) + 1,):
        raise ValueError(f"a shape with the role {role!r} has rows of shape {rows.shape}")
    return Shape(role, str(label), tuple(map(str, columns)), rows)


def _shape_of_version_1(signals: dict[str, Signal], label: str, rows: FloatArray) -> Shape:
    """Those had a column for each of the model's states, and an obstacle had no label."""
    read, states = np.flatnonzero(rows[:, :-1].any(axis=0)).tolist(), labels_of(signals, "state")
    role = "mode" if label else "obstacle"
    return _shape((role, label, [states[k] for k in read]), rows[:, [*read, -1]])


def write_csv(run: RunData, path: PathLike) -> None:
    """Write UTF-8, with every digit of each number."""
    columns: list[tuple[str, Any]] = [("time", run.time)]
    for name, signal in run.signals.items():
        columns += zip(signal.labels, run._values[name], strict=True)
    of_signals = range(1, len(columns))
    for name, rows in run.references.items():
        labels = run.signals[name].labels if name in run.signals else [name]
        columns += [(f"reference {label}", row) for label, row in zip(labels, rows, strict=True)]
    if run.estimated:
        columns += trajectories_of(run).observed()
        columns.append(("estimator status", [*map(str, run.estimator_statuses)]))
    columns += [
        ("solver status", [*map(str, run.statuses)]),
        ("solver cost", run.costs),
        ("solver time", run.solve_times),
        ("solver nodes", run.nodes),
        ("solver iterations", run.iterations),
    ]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(kept_apart([_escape_formula(label) for label, _ in columns], of_signals))
    writer.writerows(zip_longest(*(np.asarray(values).tolist() for _, values in columns)))
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())


def time_response(run: RunData) -> Any:
    """See `Run.to_control`."""
    import control

    if not run.steps:
        raise ValueError("the run has no step to convert")
    kind = "output" if len(run.outputs) else "state"

    def held(rows: FloatArray) -> FloatArray:
        return np.pad(rows, ((0, 0), (0, run.steps + 1 - rows.shape[1])), mode="edge")

    own = [label for signal in run.signals.values() for label in signal.labels]
    unchanged = [k for k, label in enumerate(own) if control_label(label) == label]
    renamed = dict(zip(own, kept_apart([*map(control_label, own)], unchanged), strict=True))

    def labels(kind: str) -> list[str]:
        return [renamed[label] for label in labels_of(run.signals, kind)]

    return control.TimeResponseData(
        run.time,
        held(stacked(run, kind)),
        run.states,
        held(run.inputs),
        output_labels=labels(kind),
        state_labels=labels("state"),
        input_labels=labels("input"),
        issiso=False,
    )


def _escape_formula(label: str) -> str:
    """Keep a spreadsheet from evaluating a label as a formula."""
    risky = label.lstrip().startswith(("=", "+", "-", "@")) or label.startswith(("\t", "\r"))
    return "'" + label if risky else label
