"""The result of an update, which also carries all that the next one needs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from hybridmpc._arrays import FloatArray
from hybridmpc._checks import not_among
from hybridmpc.estimation._kalman import Belief, FilterStep
from hybridmpc.estimation._setup import Setup
from hybridmpc.horizon import select
from hybridmpc.solver import Status

_FALSE_ALARMS = 1e-9  # the share of windows of a right model that count as a poor fit


class Memory(NamedTuple):
    """The samples that stay in the window, and what is known from before them."""

    prior: Belief  # of the first sample's step, without that sample
    doubts: FloatArray  # of the prior's binaries: to contradict one costs 1 / doubt²
    samples: FloatArray  # a row (y, d, u) for each step. The last u is NaN until it is known.
    filtered: tuple[FilterStep, ...] = ()  # of the first samples, to be used again if modes stay


class Estimate:
    """What `Estimator.start` and `Estimator.update` return. It never changes.

    ``estimate["name"]`` is a state or an unknown disturbance, a float for a scalar. It may also be
    an auxiliary or an output that does not depend on the input, which the model then evaluates.

    Attributes
    ----------
    state : ndarray of shape (nx,)
    disturbances : dict
        The unknown ones, by name, as `MPC.solve` takes them.
    covariance : ndarray of shape (n, n)
        Of the states and then the unknown disturbances, in the order of `Estimator.names`. It is
        the Kalman filter's along the estimated modes. So it leaves out the doubt about those modes
        and what the inequalities tell, and is zero for binaries.
    status : Status or None
        "optimal", or why this estimate is only the model's prediction. None before any update.
    cost : float
        The window's squared residuals, in standard deviations, plus the costs of its changes. If
        the model and the noise are right, it is about the number of measured values in the window.
        It is infinite for a prediction.
    fits : bool
        Whether the model and the noise can account for that cost.
    nodes : int
        Those of the search.
    """

    __slots__ = ("_belief", "_memory", "_setup", "cost", "nodes", "status")

    def __init__(
        self,
        _setup: Setup,
        _belief: Belief,
        _memory: Memory,
        _status: Status | None = None,
        _cost: float = 0.0,
        _nodes: int = 0,
    ) -> None:
        self._setup, self._belief, self._memory = _setup, _belief, _memory
        self.status, self.cost, self.nodes = _status, _cost, _nodes

    @property
    def state(self) -> FloatArray:
        """The estimated state, of shape (nx,)."""
        return self._belief.mean[: self._setup.nx].copy()

    @property
    def disturbances(self) -> dict[str, float | FloatArray]:
        """The estimate of each unknown disturbance."""
        names, nx = self._setup.estimated, self._setup.nx
        return {name: self[name] for name in names.signals if names.places[name][0] >= nx}

    @property
    def covariance(self) -> FloatArray:
        """The covariance of the states and the unknown disturbances."""
        mean, root = self._belief
        whole = np.zeros((len(mean), root.shape[1]))
        whole[self._setup.gaussian] = root
        return whole @ whole.T

    @property
    def fits(self) -> bool:
        """Whether `cost` is within the χ² limit of a full window, with two changes of a binary."""
        setup = self._setup
        limit = chdtri((setup.horizon + 1) * setup.measured.size, _FALSE_ALARMS)
        return bool(self.cost <= limit + 2 * setup.change_costs.max(initial=0))

    def __getitem__(self, name: str) -> float | FloatArray:
        setup, model = self._setup, self._setup.model
        if not isinstance(name, str) or not (name in model.signals or name in model.labels):
            raise KeyError(f"{name!r} is {not_among(name, model.signals, 'signals')}")
        if name in setup.estimated.places:
            values = self._belief.mean[setup.estimated.places[name]]
        else:
            values = self._evaluated(name)
        return values if name in model.signals and model.signals[name].shape else float(values[0])

    def __repr__(self) -> str:
        pairs = zip(self._setup.estimated.labels, self._belief.mean.tolist(), strict=True)
        status = None if self.status is None else str(self.status)
        return f"Estimate({', '.join(f'{n}={v:.6g}' for n, v in pairs)}, status={status!r})"

    def _evaluated(self, name: str) -> FloatArray:
        setup, model, samples = self._setup, self._setup.model, self._memory.samples
        signal = select(model, name, "estimate")
        point = np.full(len(model.variables), np.nan)
        point[setup.places] = self._belief.mean
        if len(samples):
            given = samples[-1, setup.measured.size :]
            point[setup.known_places], point[model.inputs] = np.split(given, [setup.known.size])
        forms = [model.entries[place] for place in signal.places.tolist()]
        if np.isnan(point[model.places_read(forms)]).any():
            raise KeyError(
                f"{name!r} depends on an input or a disturbance of this step that the estimate was "
                "not given. Use system.evaluate(estimate.state, u, d)"
            )
        return np.array(model.partial_function(forms)(point.tolist()))


def vector_of(estimate: Estimate) -> FloatArray:
    """Return ξ: the states, and then the unknown disturbances."""
    return estimate._belief.mean
