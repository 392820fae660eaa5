"""The data of a run, apart from the plots and files that are made of it.

The functions here give the rest of `simulation` what `Run` does not offer to users.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hybridmpc._arrays import FloatArray, IndexArray
from hybridmpc.modeling import Shape, Signal
from hybridmpc.solver import Status
from hybridmpc.trajectories import Dates, Trajectories, find_entry


@dataclass(frozen=True)
class Incident:
    """Something that happened at a step of a run.

    Attributes
    ----------
    step : int
    kind : str
        "event", "impulse", "no_solution", "suboptimal", "no_estimate", "diverged", "error" or
        "interrupted".
    message : str
    """

    step: int
    kind: str
    message: str

    def __str__(self) -> str:
        return f"step {self.step}: {self.message}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RunData:
    """The base class of `Run`, which documents the fields."""

    status: str
    dt: float
    signals: dict[str, Signal]
    modes: dict[str, IndexArray]
    references: dict[str, FloatArray]
    measurements: FloatArray
    commands: FloatArray
    predicted_states: FloatArray
    predicted_inputs: FloatArray
    statuses: tuple[Status, ...]
    costs: FloatArray
    solve_times: FloatArray
    nodes: IndexArray
    iterations: IndexArray
    incidents: tuple[Incident, ...]
    instructions: IndexArray | None = None
    thetas: FloatArray | None = None
    measured: tuple[str, ...] = ()
    estimated: tuple[str, ...] = ()
    estimates: FloatArray | None = None
    estimator_statuses: tuple[Status, ...] = ()
    poor_fits: IndexArray | None = None
    estimator_instructions: IndexArray | None = None
    _estimated_disturbances: FloatArray | None = None
    _values: dict[str, FloatArray] = field(default_factory=dict)
    _shapes: Sequence[Shape] = ()
    _dates: Dates | None = None

    @property
    def steps(self) -> int:
        """T, the number of completed steps."""
        return len(self.statuses)

    @property
    def time(self) -> FloatArray:
        """The T + 1 sampling instants."""
        return np.arange(self.steps + 1.0) * self.dt

    @property
    def states(self) -> FloatArray:
        """Shape (nx, T + 1). A plant's further states follow those of the model."""
        return stacked(self, "state")

    @property
    def inputs(self) -> FloatArray:
        """What the plant received, of shape (nu, T)."""
        return stacked(self, "input")

    @property
    def outputs(self) -> FloatArray:
        """The declared outputs, of shape (ny, T)."""
        return stacked(self, "output")

    def __getitem__(self, name: str) -> FloatArray:
        if name in self.signals and self.signals[name].shape:
            return self._values[name]
        signal, entry = find_entry(self.signals, name)
        trajectory: FloatArray = self._values[signal.name][entry]
        return trajectory


def signal_values(run: RunData, name: str) -> FloatArray:
    """Return a signal's trajectory with a row for each entry, even for a scalar."""
    return run._values[name]


def stacked(run: RunData, kind: str) -> FloatArray:
    """Return the trajectories of all signals of one kind, with a row for each entry."""
    parts = [run._values[name] for name, each in run.signals.items() if each.kind == kind]
    return np.vstack(parts) if parts else np.zeros((0, run.steps))


def estimates_by_label(run: RunData) -> dict[str, FloatArray]:
    """Return the T estimates of each entry, if the run had an estimator."""
    parts = (part for part in (run.estimates, run._estimated_disturbances) if part is not None)
    return dict(zip(run.estimated, (row for part in parts for row in part), strict=True))


def trajectories_of(run: RunData) -> Trajectories:
    """Return what tables and plots show of a run."""
    return Trajectories(
        run.dt,
        run.steps,
        run.signals,
        run._values,
        run.references,
        run.modes,
        run._shapes,
        run._dates,
        dict(zip(run.measured, run.measurements, strict=False)),
        estimates_by_label(run),
    )
