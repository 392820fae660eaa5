"""An estimator as the other layers see it: an update on checked vectors."""

import math
from functools import lru_cache, partial
from typing import Any

import numpy as np

from hybridmpc._arrays import INFINITE_BOUND, FloatArray
from hybridmpc.estimation._arguments import KnownSignals
from hybridmpc.estimation._estimate import Estimate, Memory
from hybridmpc.estimation._kalman import Belief, extrapolated, filtered, is_exact, triangular
from hybridmpc.estimation._modes import AffineMode, EstimatedMode, ModeKey, StageModes
from hybridmpc.estimation._setup import Setup
from hybridmpc.estimation._window import Window
from hybridmpc.solver import Allowance, Budget, Status

_KEPT_WINDOWS, _KEPT_MODES = 64, 1024
_ROUNDING = 1e-11
_AT_A_LIMIT = (Status.time_limit, Status.node_limit, Status.iteration_limit)

# In standard deviations. The solver's tolerance grows with the bounds of a variable, so the second
# is tried only if the first may have been reached.
NOISE_LIMITS = (2.0**20, 2.0**40)


class CompiledEstimator:
    """All that is prepared for an estimator. Its caches change no result.

    Attributes
    ----------
    setup : Setup
    read_input, read_disturbance : callable
        They take a user's value and the argument's name, and return the checked vector.
    """

    def __init__(self, setup: Setup, limits: Allowance) -> None:
        self.setup, self._limits = setup, limits
        self._window = lru_cache(_KEPT_WINDOWS)(partial(Window, setup))
        self._modes: dict[ModeKey, AffineMode] = {}
        self._ny, self._first_input = setup.measured.size, setup.measured.size + setup.known.size
        self._box = tuple(side[setup.places] for side in setup.model.box)
        self._doubts = setup.change_costs**-0.5
        self._has_integers = len(setup.whole) > len(setup.binary)
        self._always_open, self._defers = not setup.inputs.size, bool(setup.deferred.any())

        # Building the full window now reports a model that cannot be estimated, or is too large.
        guards = self._window(setup.horizon, self._always_open, False, NOISE_LIMITS[0]).guards

        def reader(names: Any, places: list[int], start: int) -> KnownSignals:
            start += len(setup.places)  # The guards of the first sample stand for all.
            own = [g._replace(position=g.position - start) for g in guards]
            return KnownSignals(setup, names, places, [g for g in own if 0 <= g[0] < names.size])

        inputs = list(range(setup.model.inputs.start, setup.model.inputs.stop))
        self.read_input = reader(setup.inputs, inputs, self._first_input)
        self.read_disturbance = reader(setup.known, setup.known_places.tolist(), self._ny)

    def check_own(self, estimate: Any, argument: str) -> None:
        """Refuse an estimate with other signals. One of an estimator with other noise will do."""
        if not isinstance(estimate, Estimate):
            raise TypeError(
                f"{argument} must be an Estimate, from estimator.start or estimator.update, not "
                + type(estimate).__name__
            )
        own, other = self.setup, estimate._setup
        for kind in () if other is own else ("estimated", "measured", "known", "inputs"):
            wanted, found = (getattr(setup, kind) for setup in (own, other))
            if wanted.labels != found.labels:
                raise ValueError(
                    f"{argument} is of another estimator, whose {wanted.what} are "
                    f"{list(found.labels)} and not {list(wanted.labels)}"
                )

    def update(
        self,
        estimate: Estimate,
        y: FloatArray,
        d: FloatArray,
        before: FloatArray | None,
        u: FloatArray | None = None,
    ) -> Estimate:
        """See `Estimator.update`. `before` is the previous input, unless the estimate has it."""
        setup, ny, first_input = self.setup, self._ny, self._first_input
        prior, doubts, kept, earlier = estimate._memory
        samples = np.empty((len(kept) + 1, kept.shape[1]))
        samples[:-1], samples[-1, :ny], samples[-1, ny:first_input] = kept, y, d
        samples[-1, first_input:] = np.nan if u is None else u
        if before is not None and len(kept):
            samples[-2, first_input:] = before
        if estimate._setup is not setup:
            earlier = ()

        is_open = self._always_open or (self._defers and u is not None)
        readings = samples[:, :ny].copy()
        missing = np.isnan(readings)
        if self._defers and not is_open:
            readings[-1, setup.deferred], missing[-1, setup.deferred] = np.nan, False
        theta = np.concatenate((prior.mean, samples.ravel()))
        theta[np.isnan(theta)] = 0
        if not np.abs(theta).max() < INFINITE_BOUND:
            return self._prediction(estimate, samples, Status.infeasible, 0)
        budget, nodes, has_gaps = None, 0, bool(missing.any())
        for limit in NOISE_LIMITS:
            window = self._window(len(kept), is_open, has_gaps, limit)
            search = window.search(theta, prior.root, doubts, missing)
            budget = budget or Budget(*self._limits)
            solution = search(budget)
            nodes += solution.nodes
            is_solved = solution.status is Status.optimal
            if solution.status in _AT_A_LIMIT or (is_solved and solution.objective < limit**2):
                break
        if solution.x is None or not is_solved:
            return self._prediction(estimate, samples, solution.status, nodes)

        mean, points = window.points(theta, solution.x)
        modes = [*map(self._mode_at, window.modes, points)]
        steps, last = filtered(setup, prior, modes, readings, earlier)
        # The solver meets its rows to a tolerance, which under wide bounds may be a share of the
        # noise. The filter is exact to rounding.
        differs = np.abs(last.mean - mean[setup.gaussian]) > _ROUNDING * np.abs(last.mean)
        if differs.any() and not self._has_integers and is_exact(modes, steps, last):
            mean[setup.gaussian] = last.mean
        if len(setup.whole):
            mean[setup.whole] = mean[setup.whole].round() + 0.0
        mean = np.minimum(np.maximum(mean, self._box[0]), self._box[1])
        memory = Memory(prior, doubts, samples, tuple(steps))
        if (leaving := len(samples) - setup.horizon) > 0:
            memory = Memory(
                steps[leaving - 1].following,
                self._doubts,
                samples[leaving:],
                tuple(steps[leaving:]),
            )
        cost = max(solution.objective, 0.0)
        belief = Belief(mean, last.root)
        return Estimate(setup, belief, memory, solution.status, cost, nodes)

    def completed(self, estimate: Estimate, y: FloatArray) -> Estimate:
        """Return an estimate whose last sample also has the entries of `y` that read the input."""
        samples, deferred = estimate._memory.samples.copy(), np.flatnonzero(self.setup.deferred)
        samples[-1, deferred] = y[deferred]
        memory = estimate._memory._replace(samples=samples)
        return Estimate(
            self.setup, estimate._belief, memory, estimate.status, estimate.cost, estimate.nodes
        )

    def mode_near(self, point: FloatArray) -> EstimatedMode | None:
        """Return the mode of the admissible step that is nearest to (x, u, d), if there is one."""
        setup, gaps = self.setup, np.ones((2, self._ny), np.bool_)
        sample = [np.zeros(self._ny), point[setup.known_places], point[setup.model.inputs]]
        theta = np.concatenate([point[setup.places], *sample, *sample])
        window = self._window(1, self._always_open, True, NOISE_LIMITS[1])
        root = np.diag(setup.spreads[setup.gaussian])
        if (x := window.search(theta, root, self._doubts, gaps)(Budget()).x) is None:
            return None
        return self._mode_at(window.modes[0], window.points(theta, x)[1][0])

    def packed(self, estimate: Estimate) -> FloatArray:
        """Return all that the next update needs as finite numbers, always equally many."""
        prior, doubts, kept, _ = estimate._memory
        if len(kept) > self.setup.horizon:
            raise ValueError("the estimate is of an estimator with a longer horizon")
        samples = np.zeros((self.setup.horizon, kept.shape[1]))
        samples[: len(kept)] = kept
        last = Belief(estimate._belief.mean, triangular(estimate._belief.root))
        gaps = ~np.isfinite(samples)
        parts = ([len(kept)], *last, *prior, doubts, np.where(gaps, 0, samples), gaps)
        return np.concatenate(parts, axis=None)

    def unpacked(self, vector: FloatArray) -> Estimate:
        """Undo `packed`."""
        setup = self.setup
        n, size = len(setup.places), len(setup.gaussian)
        ends = np.cumsum([1, n, size * size, n, size * size, len(setup.binary)])
        count, mean, root, prior_mean, prior_root, doubts, rest = np.split(vector, ends)
        samples, gaps = rest.reshape(2, setup.horizon, -1)[:, : round(count[0])]
        prior = Belief(prior_mean, prior_root.reshape(size, size))
        memory = Memory(prior, doubts, np.where(gaps > 0.5, np.nan, samples))
        return Estimate(setup, Belief(mean, root.reshape(size, size)), memory)

    def __reduce__(self) -> tuple[Any, ...]:
        return CompiledEstimator, (self.setup, self._limits)

    def _mode_at(self, stage: StageModes, v: FloatArray) -> EstimatedMode:
        if (mode := self._modes.get(key := stage.key(v))) is None:
            if len(self._modes) >= _KEPT_MODES:
                self._modes.clear()
            mode = self._modes[key] = stage.mode(key)
        return EstimatedMode(key, mode, v, stage.gaussian)

    def _prediction(
        self, estimate: Estimate, samples: FloatArray, status: Status, nodes: int
    ) -> Estimate:
        """Return the model's prediction, and begin a new window with it.

        So whatever could not be explained is gone by the next update, and a search that ran into a
        limit is followed by a smaller one. Only a limit leaves the new measurement beyond blame.
        """
        belief, doubts = estimate._memory.prior, estimate._memory.doubts
        if len(samples) > 1:
            d, u = np.split(samples[-2, self._ny :], [self.setup.known.size])
            belief, doubts = extrapolated(self.setup, estimate._belief, u, d), self._doubts
        latest = samples[-1:].copy()
        if status not in _AT_A_LIMIT:
            latest[:, : self._ny] = np.nan
        return Estimate(self.setup, belief, Memory(belief, doubts, latest), status, math.inf, nodes)
