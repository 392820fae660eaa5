"""The moving-horizon estimator as users see it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from hybridmpc._labels import warn_user
from hybridmpc.estimation._arguments import initial_memory, measurement_vector
from hybridmpc.estimation._compiled import CompiledEstimator
from hybridmpc.estimation._estimate import Estimate
from hybridmpc.estimation._log import estimate_over
from hybridmpc.estimation._setup import Setup
from hybridmpc.modeling import MLD
from hybridmpc.solver import Allowance


class Estimator:
    """Estimates a hybrid system's state from noisy measurements, over a moving horizon.

    Each update finds the most likely trajectory over the last `horizon` steps, by the MIQP ::

        minimize    |x(0) - prior|² / P + Σ |w(k)|² / Q + Σ |v(k)|² / R
        subject to  x(k+1) = f(x(k), u(k), d(k)) + w(k)
                    y(k) = h(x(k), u(k), d(k)) + v(k)

    within the model's bounds and requirements. The prior and its covariance P come from a Kalman
    filter along the estimated modes. So on a linear model with no active bound, the estimate is the
    Kalman filter's. An estimator keeps nothing between calls, and may be pickled.

    Parameters
    ----------
    system : MLD
    measured : list of str
        States, unknowns, auxiliaries or outputs, or entries of them such as ``"p[0]"``. A
        measurement without names has this order.
    horizon : int
        The steps in the window, which holds one measurement more. A mode is open to revision for
        this many steps.
    process_noise, measurement_noise
        Standard deviations, as a number, a vector or a dict by name, or a covariance matrix. What
        is left out has no noise, and neither has a binary. One number holds for the real entries.
    unknown : list of str, or dict, optional
        The disturbances to estimate. A dict says how readily each changes in a step: a binary by
        its probability, 1e-4 by default, and any other by its standard deviation, by default 1 % of
        its range, or 0.25 for an integer. `process_noise` may give such a deviation too.
    requirements : bool
        Whether the plant is taken to obey the model's requirements. Those that determine an
        unknown hold in any case.
    time_limit, node_limit, iteration_limit : optional
        Of the search in one update; see `Solver`.

    Attributes
    ----------
    system : MLD
    horizon : int
    measured : tuple of str
        The label of each entry of a measurement.
    names : tuple of str
        Those of the states, and then of the unknown disturbances.

    Examples
    --------
    A tank that springs a leak after the second sample:

    >>> import hybridmpc as hm
    >>> m = hm.Model()
    >>> level, leak = m.state("level", bounds=(0, 2)), m.disturbance("leak", binary=True)
    >>> m.next(level, level - 0.1 * leak * level)
    >>> noise = {"process_noise": 0.001, "measurement_noise": 0.01}
    >>> estimator = hm.Estimator(m.compile(), ["level"], horizon=4, unknown=["leak"], **noise)
    >>> estimate = estimator.start([1.0], uncertainty=0.1)
    >>> for reading in (1.01, 0.99, 0.90, 0.82):
    ...     estimate = estimator.update(estimate, [reading])
    ...     print(f"{estimate['level']:.2f}", estimate["leak"])
    1.01 0.0
    1.00 0.0
    0.90 1.0
    0.81 1.0
    """

    def __init__(
        self,
        system: MLD,
        measured: Iterable[str] | str,
        *,
        horizon: int,
        process_noise: Any,
        measurement_noise: Any,
        unknown: Iterable[str] | Mapping[str, Any] | str = (),
        requirements: bool = True,
        time_limit: float | None = None,
        node_limit: int | None = None,
        iteration_limit: int | None = None,
    ) -> None:
        limits = {
            "time_limit": time_limit,
            "node_limit": node_limit,
            "iteration_limit": iteration_limit,
        }
        allowance = Allowance.of(limits)
        setup = Setup(
            system, measured, horizon, process_noise, measurement_noise, unknown, requirements
        )
        self._compiled = CompiledEstimator(setup, allowance)
        self.system, self.horizon = system, setup.horizon
        self.measured, self.names = setup.measured.labels, setup.estimated.labels

    def start(self, state: Any, *, uncertainty: Any = None) -> Estimate:
        """Return the estimate at the instant of the first measurement, but without it.

        Parameters
        ----------
        state : array_like of shape (nx,), or dict by name
            It may give unknown disturbances too. They start at zero otherwise, or in the middle of
            bounds that exclude zero.
        uncertainty : optional
            Of that guess: standard deviations or a covariance, as for the noise. Without it, and
            for an unknown disturbance that it does not name, it is half of the declared range. A
            binary that it names takes from 0 for certain to 0.5 for no idea.
        """
        setup = self._compiled.setup
        memory = initial_memory(setup, state, uncertainty)
        return Estimate(setup, memory.prior, memory)

    def update(
        self,
        estimate: Estimate,
        measurement: Any,
        *,
        previous_input: Any = None,
        disturbance: Any = None,
        input: Any = None,
    ) -> Estimate:
        """Return the estimate at the instant of the next measurement.

        The result depends on the arguments alone. If no trajectory explains the measurement, or a
        limit ends the search, its status says so, and it is the model's prediction.

        Parameters
        ----------
        estimate : Estimate
            From `start`, or from the update before.
        measurement : array_like, or dict by name
            NaN marks an entry as missing, and None all of them.
        previous_input : array_like of shape (nu,), or dict by name
            What acted on the plant since the last measurement. The first update has none.
        disturbance : array_like, or dict by name
            The known disturbances from this instant to the next, as `MPC.solve` takes them.
        input : array_like of shape (nu,), or dict by name, optional
            The input from this instant on, if it is known already. The next update then needs no
            `previous_input`. Without it, a measured signal that depends on the input counts only
            from the next update on.
        """
        compiled = self._compiled
        compiled.check_own(estimate, "estimate")
        y = measurement_vector(compiled.setup.measured, measurement, "measurement")
        d = compiled.read_disturbance(disturbance, "disturbance")
        u = None if input is None else compiled.read_input(input, "input")
        before, samples = None, estimate._memory.samples
        if not len(samples):
            if previous_input is not None and self.system.nu:
                message = (
                    "the first update is at the instant of start, so it ignores previous_input"
                )
                warn_user(message, UserWarning)
        elif previous_input is not None or (self.system.nu and math.isnan(samples[-1, -1])):
            before = compiled.read_input(previous_input, "previous_input")
        return compiled.update(estimate, y, d, before, u)

    def run(self, log: Any, start: Estimate, *, progress: bool = True) -> Any:
        """Estimate over a log, and return a pandas DataFrame with the same index.

        It has a column for each of `names`, then their standard deviations as ``"std x"``, and the
        "status" and "cost" of each update. Ctrl-C returns the rows done so far.

        Parameters
        ----------
        log : table, or dict of arrays
            A row for each step, as `Run.to_frame` gives it: the measured signals at that instant,
            and the inputs and known disturbances from it to the next. Other columns are ignored.
            A column such as "measured x" takes the place of "x". NaN marks a missing measurement.
            The last row needs no input or disturbance.
        start : Estimate
            From `start`, for the instant of the first row.
        progress : bool
            Whether a run that takes over two seconds shows a bar.
        """
        self._compiled.check_own(start, "start")
        return estimate_over(self._compiled, log, start, progress)

    def __repr__(self) -> str:
        unknown = self.names[self.system.nx :]
        return (
            f"Estimator(measured={list(self.measured)}, horizon={self.horizon}"
            + f", unknown={list(unknown)}" * bool(unknown)
            + ")"
        )


def compiled_estimator(estimator: Estimator) -> CompiledEstimator:
    """Return the internal face of an estimator, which is all that the other layers may rely on."""
    return estimator._compiled
