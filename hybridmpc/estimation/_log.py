"""Runs an estimator over a logged table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hybridmpc._arrays import FloatArray
from hybridmpc._checks import not_among
from hybridmpc._entries import Entries
from hybridmpc._labels import labelled, warn_user
from hybridmpc.estimation._arguments import numbers_with_gaps
from hybridmpc.estimation._compiled import CompiledEstimator
from hybridmpc.estimation._estimate import Estimate, vector_of
from hybridmpc.trajectories import unused_name

_SECONDS_BEFORE_BAR = 2.0
_JITTER = 0.5  # of the usual spacing. A longer gap is a row that is absent.


def estimate_over(estimator: CompiledEstimator, log: Any, start: Estimate, progress: bool) -> Any:
    """See `Estimator.run`."""
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError("Estimator.run needs pandas; install it: pip install pandas") from error
    from tqdm import tqdm

    if len(start._memory.samples):
        raise ValueError(
            "start must come from estimator.start, as the first row has no input before"
        )
    setup, table = estimator.setup, _as_frame(log, pd)
    ys = _columns(table, setup.measured, "measured ")  # In a run's table, "x" is the truth.
    ds, us = _columns(table, setup.known), _columns(table, setup.inputs)
    _check_spacing(table.index)
    if len(ds) > 1:
        ds[-1] = np.where(np.isnan(ds[-1]), ds[-2], ds[-1])
    lacks_last_input = bool(np.isnan(us[-1:]).any())
    for names, rows in (setup.known, ds), (setup.inputs, us[: len(us) - lacks_last_input]):
        for row, k in np.argwhere(~np.isfinite(rows))[:1].tolist():
            raise ValueError(
                f"log has {rows[row, k]} for {names.labels[k]!r} at {table.index[row]}. Only a "
                "measurement may be missing; fill the gap, as with log.ffill()"
            )

    estimate, records = start, []
    options = {"delay": _SECONDS_BEFORE_BAR, "disable": not progress, "leave": False}
    with tqdm(range(len(ys)), desc="estimating", unit="step", **options) as steps:  # type: ignore[call-overload]
        try:
            for row in steps:
                has_input = row < len(us) - lacks_last_input
                u = estimator.read_input(us[row], "log") if has_input else None
                d = estimator.read_disturbance(ds[row], "log")
                estimate = estimator.update(estimate, ys[row], d, None, u)
                deviations = np.sqrt(np.diag(estimate.covariance))
                status = str(estimate.status)
                records.append(
                    [*vector_of(estimate), *deviations, status, estimate.cost, estimate.fits]
                )
        except KeyboardInterrupt:
            warn_user(f"the run was interrupted after {len(records)} rows", UserWarning)

    columns = list(setup.estimated.labels)
    for name in [*(f"std {label}" for label in columns), "status", "cost", "fits"]:
        columns.append(unused_name(name, columns))
    return pd.DataFrame(records, index=table.index[: len(records)], columns=columns)


def _as_frame(log: Any, pd: Any) -> Any:
    """Return a DataFrame. In a dict, a vector signal has a row for each entry, as in a `Run`."""
    if isinstance(log, pd.DataFrame | pd.Series):
        return pd.DataFrame(log)
    if isinstance(log, Mapping):
        columns: dict[str, Any] = {}
        for name, values in log.items():
            if np.ndim(values) == 2:
                columns |= {f"{name}[{k}]": row for k, row in enumerate(np.asarray(values))}
            else:
                columns[name] = values
        lengths = {name: len(values) for name, values in columns.items() if np.ndim(values)}
        if len(set(lengths.values())) != 1:
            raise ValueError(f"the entries of log must be equally long, but have {lengths} samples")
        return pd.DataFrame(columns)
    if (data := labelled(log)) is None or data.values.ndim != 2 or data.axes[1] is None:
        raise TypeError(
            "log must be a table with a named column for each signal, such as a DataFrame or a "
            f"dict of arrays, not {type(log).__name__}"
        )
    return pd.DataFrame(data.values, index=data.dates, columns=list(data.axes[1]))


def _columns(table: Any, names: Entries, prefix: str = "") -> FloatArray:
    """Return a row for each step, and a column for each entry. One with the `prefix` goes first."""
    found, have = np.empty((len(table), names.size)), list(table.columns)
    for k, label in enumerate(names.labels):
        whole = [name for name, own in names.signals.items() if own == (label,)]
        column = next((name for name in (prefix + label, label, *whole) if name in have), label)
        if column not in have:
            raise ValueError(
                f"log lacks one of the {names.what}: {label!r} is "
                + not_among(label, map(str, have), "columns")
            )
        if have.count(column) > 1:
            raise ValueError(f"log has the column {column!r} {have.count(column)} times")
        found[:, k] = numbers_with_gaps(table[column].tolist(), f"log[{column!r}]")
    return found


def _check_spacing(index: Any) -> None:
    """Warn if the times show that a row is not always one step after the last."""
    if len(index) > 2 and index.dtype.kind in "Mmf":
        spacings = np.diff(np.asarray(index if index.dtype.kind == "f" else index.asi8, np.float64))
        usual = np.median(spacings)
        for row in np.flatnonzero(~(np.abs(spacings - usual) < _JITTER * usual))[:1].tolist():
            warn_user(
                f"the times of log do not rise evenly after {index[row]}, yet each row is taken as "
                "one step. Sort it, and give each absent step a row with NaN measurements",
                UserWarning,
            )
