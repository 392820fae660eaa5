"""An estimator's problem as exported code solves it: one MIQP with constant matrices.

The arrival covariance is fixed. The prior is the estimate that was given at the window's first
step, so that step's measurement is left out once the window slides. On a linear model that is the
steady-state Kalman filter.

θ is that of `formulate`, then a *lift* for each measured value, and one for each step. A lift is 0,
or `LIFT` to take rows out: those of a missing value, or of a step that is still to come while the
window fills up.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from hybridmpc._arrays import FloatArray
from hybridmpc.estimation._arguments import initial_memory
from hybridmpc.estimation._compiled import NOISE_LIMITS, CompiledEstimator
from hybridmpc.estimation._formulate import MEASUREMENT, formulate
from hybridmpc.estimation._kalman import steady_root
from hybridmpc.estimation._setup import Setup
from hybridmpc.horizon import Condensed, Origin, condense
from hybridmpc.modeling import ModelError
from hybridmpc.solver import MIQP

LIFT = 1e12
_MAX_TRIES = 50  # for each sample of θ
_MAX_MODES = 20  # that are tried for the default arrival covariance


class EmbeddedEstimator:
    """The MIQP of a full window.

    Attributes
    ----------
    setup : Setup
    problem : MIQP
    theta_names : tuple of str
    estimates : ndarray
        A map of (1, θ, x) with a row for each step and each entry of ξ.
    guards : list of Guard
    rest : ndarray
        The model's (x, u, d) in the middle of its bounds.
    """

    def __init__(self, estimator: CompiledEstimator, arrival: Any, precision: str) -> None:
        setup = self.setup = estimator.setup
        for k in np.flatnonzero(setup.deferred).tolist():
            raise ValueError(
                f"export_c cannot take the measured signal {setup.measured.labels[k]!r}, which "
                "depends on the input of its own step. Measure a state that holds its last value"
            )
        self.rest = self._point(np.full(len(setup.model.variables), 0.5))
        if arrival is None:
            self._root = self._steady_root(estimator)
        else:
            state = self.rest[setup.places]
            self._root = initial_memory(setup, state, arrival, "arrival").prior.root
        root = np.zeros((len(setup.places),) * 2)
        root[np.ix_(setup.gaussian, setup.gaussian)] = self._root
        root[setup.binary, setup.binary] = setup.change_costs**-0.5

        limit, is_open = NOISE_LIMITS[0], not setup.inputs.size
        trajectory, estimated, *_ = formulate(
            setup, setup.horizon, root, limit=limit, is_open=is_open, precision=precision
        )
        if trajectory.program.varying:
            raise ValueError(
                "export_c needs constant matrices, but "
                f"{trajectory.program.varying[0].coefficients.name} makes this estimator's depend "
                "on a disturbance. Build the model with a number in its place"
            )
        form, steps = condense(trajectory.program), range(setup.horizon + 1)
        lifts = [f"lift of {label} at step {k}" for k in steps for label in setup.measured.labels]
        lifts += [f"lift of step {k}" for k in steps]
        sample = [*setup.measured.labels, *setup.known.labels, *setup.inputs.labels]
        names = [f"prior {label}" for label in setup.estimated.labels]
        names += [f"{label} at step {k}" for k in steps for label in sample]
        self.theta_names, self.guards = (*names, *lifts), trajectory.domain.guards
        self.problem = _with_lifts(setup, form, len(lifts))
        rows = form.values[estimated.ravel()]
        self.estimates = np.insert(rows, [1 + len(names)] * len(lifts), 0.0, axis=1)

    def _steady_root(self, estimator: CompiledEstimator) -> FloatArray:
        """Return the steady filter's root in the mode that shows most, the middle one among equals.

        Within backlash, or beyond a sensor's range, the measurements leave a state unobserved. That
        mode's covariance would make the firmware forget what every other mode has told it.
        """
        setup, generator, best = self.setup, np.random.default_rng(0), None
        others = (self._point(generator.uniform(size=len(self.rest))) for _ in range(_MAX_MODES))
        for mode in filter(None, map(estimator.mode_near, chain([self.rest], others))):
            root = steady_root(setup, mode)
            hidden = (np.linalg.norm(root, axis=1) > setup.spreads[setup.gaussian] / 2).sum()
            if best is None or hidden < best[0]:
                best = hidden, root
            if not hidden:
                break
        if best is None:
            raise ValueError(
                "no step of the model was found to take the arrival cost from; give export_c "
                "arrival=, such as the covariance of a simulated estimate"
            )
        return best[1]

    def samples(self, count: int, seed: int) -> Iterator[FloatArray]:
        """Yield the θ of full windows, from noisy runs of the model with a few values missing."""
        generator, found = np.random.default_rng(seed), 0
        for tries in range(_MAX_TRIES * count):
            # The first ones keep near the middle, and so does the search if the others fail.
            reach = generator.uniform() / (1 + tries // count)
            if found < count and (theta := self._window(generator, reach)) is not None:
                found += 1
                yield theta.astype(np.float32).astype(np.float64)

    def _window(self, generator: np.random.Generator, reach: float) -> FloatArray | None:
        """Return the θ of a random run, or None if that leaves the bounds."""
        setup, model = self.setup, self.setup.model
        V, (lower, upper) = setup.measurement_root, model.box

        def draw() -> FloatArray:
            return self._point(0.5 + reach * generator.uniform(-0.5, 0.5, len(lower)))

        state = draw()[setup.places]
        prior, parts = state.copy(), []
        prior[setup.gaussian] += self._root @ generator.normal(size=len(self._root))
        for _ in range(setup.horizon + 1):
            point = draw()
            point[setup.places] = state
            if ((point < lower) | (point > upper)).any():
                return None
            try:
                values = np.array(model.evaluate(point.tolist()))
            except ModelError:
                return None
            y = values[setup.nx + setup.measured_places] + V @ generator.normal(size=V.shape[1])
            parts += [y, point[setup.known_places], point[model.inputs]]
            state = np.append(values[: setup.nx], state[setup.nx :])
        missing = generator.uniform(size=(setup.horizon + 1, len(V))) < 0.05
        missing[0] = True
        return np.concatenate([prior, *parts, LIFT * missing, np.zeros(len(missing))], axis=None)

    def _point(self, shares: FloatArray) -> FloatArray:
        """Return the (x, u, d) at these shares of their ranges, with the discrete ones rounded."""
        model = self.setup.model
        lower, upper = model.usable_box
        low = np.where(np.isfinite(lower), lower, np.minimum(upper, 1) - 2)
        point = low + shares * (np.where(np.isfinite(upper), upper, np.maximum(low, -1) + 2) - low)
        for place, levels in model.levels.items():
            point[place] = levels[np.abs(np.subtract(levels, point[place])).argmin()]
        point[model.integers] = point[model.integers].round()
        return np.asarray(point)


def _with_lifts(setup: Setup, form: Condensed, count: int) -> MIQP:
    """Return the problem with the lifts as further parameters. A lifted row has only one side."""
    problem, labels, graph = form.problem, setup.measured.labels, setup.model.graph
    first_step = count - setup.horizon - 1

    def lift_of(origin: Origin) -> int:
        if origin.kind == MEASUREMENT:
            return origin.step * len(labels) + labels.index(origin.name)
        # The input of the latest step is not known yet, so a requirement on it has to wait.
        waits = origin.name in setup.rules and graph.reads_input([setup.rules[origin.name]])
        step = min(origin.step + (waits and setup.inputs.size > 0), setup.horizon)
        return first_step + step if step else -1

    lifts = np.array([*map(lift_of, form.origins)])
    is_bound = (np.count_nonzero(problem.A, axis=1) == 1) & ~problem.b_theta.any(axis=1)
    lifts[is_bound & [origin.kind != MEASUREMENT for origin in form.origins]] = -1
    fixed = np.flatnonzero(lifts < 0)
    below, above = (
        np.flatnonzero((lifts >= 0) & np.isfinite(s)) for s in (problem.lower, problem.upper)
    )
    rows = np.concatenate([fixed, below, above])
    signs = np.repeat([0.0, -1.0, 1.0], [len(fixed), len(below), len(above)])
    sizes = np.abs(np.hstack([problem.A, problem.b_theta])).max(axis=1)
    shifts = np.zeros((len(rows), count))
    shifts[np.arange(len(rows)), lifts[rows]] = signs * sizes[rows]
    return MIQP(
        problem.H,
        problem.f,
        problem.A[rows],
        np.where(signs > 0, -np.inf, problem.lower[rows]),
        np.where(signs < 0, np.inf, problem.upper[rows]),
        binary=np.searchsorted(fixed, problem.binary),
        f_theta=np.pad(problem.f_theta, ((0, 0), (0, count))),
        b_theta=np.hstack([problem.b_theta[rows], shifts]),
    )
