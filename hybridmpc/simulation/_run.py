"""The result of a simulation as users see it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hybridmpc._arrays import FloatArray, IndexArray
from hybridmpc._checks import not_among
from hybridmpc._storage import PathLike
from hybridmpc.simulation._run_data import (
    RunData,
    estimates_by_label,
    signal_values,
    trajectories_of,
)
from hybridmpc.simulation._run_formats import read_run, time_response, write_csv, write_run
from hybridmpc.simulation._signals import slices_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_LISTED = 12
_ROUNDING = 1e-6  # of a state's range


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Run(RunData):
    """The result of `simulate`, over the T steps that were completed. Arrays are signals × time.

    ``run["name"]`` is a signal's trajectory: T + 1 samples of a state and T of anything else, and
    one-dimensional for a scalar.

    Attributes
    ----------
    status : str
        "completed", or why it ended early: "no_solution", "diverged", "error" or "interrupted".
        With `on_failure`, a completed run may have steps without a plan; see `summary`.
    dt : float
    signals : dict of Signal
        What was recorded. The bounds include the controller's `limits`.
    modes : dict of ndarray
        For each named formula, named `where` and set of modes, which case held at each step.
    references : dict of ndarray
        Of shape (size, T + 1), for each tracked signal.
    measurements : ndarray of shape (nx, T)
        The states that the controller saw. With an estimator, a row for each of `measured`.
    commands : ndarray of shape (nu, T)
        The inputs that it asked for. With a delay, `inputs` follow later.
    predicted_states, predicted_inputs : ndarray of shapes (T, nx, N + 1) and (T, nu, N)
        The plan of each step; NaN where there was none.
    statuses : tuple of Status
    costs, solve_times, nodes, iterations : ndarray of shape (T,)
        Of each solve. Times are seconds in the solver's core, or of the whole call to an export.
    instructions : ndarray of shape (T,), or None
        Of each solve, if the controller ran on the emulated board.
    thetas : ndarray of shape (T, p), or None
        The θ of each solve, as `shortlist` and `Export.check` take them. Older files have none.
    incidents : tuple of Incident
    measured, estimated : tuple of str
        `Estimator.measured` and `Estimator.names`, or empty without an estimator.
    estimates : ndarray of shape (nx, T), or None
        The estimator's state at each step. `estimate` gives its unknown disturbances too.
    estimator_statuses : tuple of Status
    poor_fits : ndarray of int, or None
        The steps at which `Estimate.fits` was false.
    estimator_instructions : ndarray of shape (T,), or None
        Of each update, if the estimator ran on the emulated board.
    """

    def estimate(self, name: str) -> FloatArray:
        """Return the T estimates of a state or an unknown disturbance, as ``run[name]`` would."""
        found = estimates_by_label(self)
        if name in found:
            return found[name]
        if not (labels := [label for label in found if label.rpartition("[")[0] == name]):
            raise KeyError(f"{name!r} is {not_among(name, found, 'estimated signals')}")
        return np.array([found[label] for label in labels])

    def summary(self) -> str:
        """Return a few lines on what failed, how the run ended, its modes and the solver's work."""
        lines, ending = _failures(self), self.status.replace("_", " ")
        if _unsolved(self).size and self.status == "completed":
            ending = "went on by on_failure"
        lines.append(f"{self.steps} steps of {self.dt:g}: {ending}")
        for name, cases in self.modes.items():
            if trajectories_of(self).is_on_off(name):
                lines.append(f"{name}: active at {_listed(np.flatnonzero(cases))}")
            else:
                lines.append(f"{name}: changes at {_listed(1 + np.flatnonzero(np.diff(cases)))}")
        if self.steps:
            micros = self.solve_times * 1e6
            lines.append(f"nodes: mean {self.nodes.mean():.1f}, worst {self.nodes.max()}")
            if (counts := self.instructions) is None:
                lines.append(
                    f"solve time: mean {micros.mean():,.0f} us, worst {micros.max():,.0f} us"
                )
            else:
                lines.append(f"instructions: mean {counts.mean():,.0f}, worst {counts.max():,}")
            if (counts := self.estimator_instructions) is not None:
                lines.append(
                    f"estimator's instructions: mean {counts.mean():,.0f}, worst {counts.max():,}"
                )
            if errors := _estimation_errors(self):
                lines.append(f"RMS error of the estimates: {errors}")
        lines += map(str, self.incidents[:_MAX_LISTED])
        if len(self.incidents) > _MAX_LISTED:
            lines.append(f"and {len(self.incidents) - _MAX_LISTED} more incidents")
        return "\n".join(lines)

    def save(self, path: PathLike) -> None:
        """Write the run to `path` as a versioned ``.npz`` file, atomically and with no pickle."""
        write_run(self, path)

    @classmethod
    def load(cls, path: PathLike) -> Run:
        """Read a run that `save` wrote. A damaged or newer file raises `FileFormatError`."""
        return Run(**vars(read_run(path)))

    def to_csv(self, path: PathLike) -> None:
        """Write a row for each instant: the time, the signals and the solver's statistics.

        The last row holds only states. A name that a spreadsheet would take for a formula gets a
        leading apostrophe. If a signal is called "time", or like another of the added columns, that
        column gets a trailing underscore.
        """
        write_csv(self, path)

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with T + 1 rows, and a column for each entry of each signal.

        The index is `time`, or the dates of the disturbance, forecast or reference if it had some.
        The last row holds only states, and NaN elsewhere. An estimator adds columns such as
        "measured x" and "estimated x".
        """
        return trajectories_of(self).to_frame()

    def to_control(self) -> Any:
        """Return the run as python-control's ``TimeResponseData``.

        Its outputs are the declared ones, or else the states. The last sample of each input and
        output is repeated, as python-control wants one for every instant. Dots in names become
        underscores, and a name that then clashes with another gets one more at its end.
        """
        return time_response(self)

    def plot(self, signals: str | Sequence[str] | None = None, *, ax: Any = None) -> Figure:
        """Draw trajectories with their limits, references and estimates, and shade the modes.

        `signals` are names, by default all that change or have a reference. `ax` holds one
        Matplotlib axes for each; if it has one for every signal, all are drawn.
        """
        from hybridmpc.plots import signals_over_time

        return signals_over_time(trajectories_of(self), signals, ax)

    def plot_predictions(self, name: str, *, every: int = 1, ax: Axes | None = None) -> Axes:
        """Draw the plans for one state or input over its closed loop."""
        from hybridmpc.plots import predictions

        plans = self.predicted_states, self.predicted_inputs
        return predictions(trajectories_of(self), *plans, name, every, ax)

    def plot_solve_times(self, *, ax: Axes | None = None) -> Axes:
        """Draw the time of each solve against the sampling time."""
        from hybridmpc.plots import solve_times

        return solve_times(trajectories_of(self), self.solve_times, ax)

    def plot_phase(
        self, x: str | None = None, y: str | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """Draw two states, by default the first two, among obstacles and regions.

        An obstacle or an allowed region that moves with a disturbance or another state is outlined
        at five steps, which are numbered on it and on the path. A mode's region is cut
        at the final values of the other signals.
        """
        from hybridmpc.plots import phase_plane

        return phase_plane(trajectories_of(self), "closed loop", x, y, ax)

    def __repr__(self) -> str:
        failed = f"failed_solves={count}, " if (count := _unsolved(self).size) else ""
        return f"Run({failed}status={self.status!r}, steps={self.steps}, dt={self.dt:g})"

    def __str__(self) -> str:
        return self.summary()


def _unsolved(run: Run) -> IndexArray:
    """Return the steps whose solve gave no plan, with one at which the run stopped."""
    return np.array([each.step for each in run.incidents if each.kind == "no_solution"], np.int64)


def _failures(run: Run) -> list[str]:
    """Return lines on the solves that failed or were cut short, and on where that led."""
    lines, failed = [], _unsolved(run)
    solves = max(run.steps, int(failed.max(initial=-1)) + 1)
    if failed.size:
        causes = Counter(str(run.statuses[step]) for step in failed.tolist() if step < run.steps)
        why = ", ".join(f"{count} {status}" for status, count in causes.most_common())
        lines.append(
            f"{failed.size} of {solves} solves failed, the first at step {failed[0]}"
            + f": {why}" * bool(why)
        )
    if cut_short := sum(each.kind == "suboptimal" for each in run.incidents):
        lines.append(f"{cut_short} of {solves} solves gave a plan that may not be optimal")
    if predicted := sum(each.kind == "no_estimate" for each in run.incidents):
        lines.append(f"{predicted} of {solves} estimates were only predictions")
    if run.poor_fits is not None and run.poor_fits.size:
        lines.append(
            f"{run.poor_fits.size} of {solves} estimates fit the model and its noise poorly, the "
            f"last at step {run.poor_fits[-1]}"
        )
    if failed.size and (farthest := _farthest_outside(run)):
        lines.append(farthest)
    return lines


def _estimation_errors(run: Run) -> str:
    """List the root mean square error of each estimate whose truth the run has."""
    recorded = {label for signal in run.signals.values() for label in signal.labels}
    errors = [
        f"{label} {np.sqrt(np.mean((row - run[label][..., : run.steps]) ** 2)):.2g}"
        for label, row in estimates_by_label(run).items()
        if label in recorded
    ]
    return ", ".join(errors[:_MAX_LISTED]) + ", ..." * (len(errors) > _MAX_LISTED)


def _farthest_outside(run: Run) -> str:
    """Describe the state that went farthest beyond one of its bounds, if any did."""
    found = []
    for name in slices_of(run.signals, "state"):
        signal = run.signals[name]
        for label, values, lower, upper in zip(
            signal.labels, signal_values(run, name), signal.lower, signal.upper, strict=True
        ):
            excess = np.maximum(lower - values, values - upper)
            width = upper - lower if 0 < upper - lower < np.inf else np.abs(values).max() or 1.0
            text = f"{label} reached {values[excess.argmax()]:.3g} at step {excess.argmax()}"
            found.append((excess.max() / width, f"{text}, outside [{lower:g}, {upper:g}]"))
    share, text = max(found)
    return text if share > _ROUNDING else ""


def _listed(steps: IndexArray) -> str:
    if len(steps) > _MAX_LISTED:
        return f"{len(steps)} steps"
    return "steps " + ", ".join(map(str, steps.tolist())) if len(steps) else "no step"
