"""Covers the set with cells, and splits those whose bounds are too loose."""

import math
import time
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from hybridmpc._arrays import BoolArray, FloatArray
from hybridmpc.certification._cells import UNKNOWN, Outcome, examine
from hybridmpc.certification._certificate import SEARCH_REVISION, Certificate, WorstCase, problem_of
from hybridmpc.certification._domain import Domain, as_domain, fingerprint
from hybridmpc.certification._errors import CertificationError
from hybridmpc.mpc import MPC
from hybridmpc.solver import MIQP
from hybridmpc.solver._least_distance import LeastDistance, least_distance
from hybridmpc.solver._options import as_amount, as_time_limit

MOST_BINARIES = 100
_MOST_CELLS = 50_000
_FINEST = 2.0**-6  # of the box; below this, what looseness is left does not go away
_LARGEST_BATCH = 8


def certify(
    mpc_or_miqp: MPC | MIQP,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    A: ArrayLike | None = None,
    b: ArrayLike | None = None,
    tightness: float = 1.5,
    time_limit: float | None = None,
    resume: Certificate | None = None,
    n_jobs: int | None = -1,
    progress: bool = True,
) -> Certificate:
    """Bound the iterations and nodes of ``search="plain"`` for every θ in a polytope.

    The solver's algorithm is run on regions of θ instead of points. The bounds hold where its
    comparisons come out as in exact arithmetic; ``search="auto"`` is not covered.

    Parameters
    ----------
    mpc_or_miqp : MPC or MIQP
        Its cost must be strictly convex in the real variables.
    lower, upper : array_like of shape (p,), or scalar
        A box. At most 10 entries may vary; the others have equal bounds.
    A, b : array_like, optional
        ``A θ <= b`` besides. If that is bounded, the box may be left out.
    tightness : float
        Cells are split until the bounds are within this factor of counts that the solver really
        reaches, or are 1/64 of the box wide. With ``math.inf`` none is split.
    time_limit : float, optional
        Seconds. At the limit, or on Ctrl-C, the result is incomplete and claims no bound.
    resume : Certificate, optional
        An earlier result for the same problem and set, to go on from.
    n_jobs : int or None
        The number of processes, as in joblib. The result does not depend on it.
    progress : bool
        Whether to show a bar.

    Raises
    ------
    CertificationError
        A `ValueError`, for a problem that the method cannot cover.

    Examples
    --------
    >>> import hybridmpc as hm
    >>> nearest = hm.MIQP(np.eye(2), [0, 0], np.eye(2), 0, 1, binary=[0], f_theta=-np.eye(2))
    >>> hm.certify(nearest, -1, 2, n_jobs=1)
    Certificate(max_iterations=4, max_nodes=3)
    """
    import joblib
    from tqdm import tqdm

    problem, start = problem_of(mpc_or_miqp), time.time()
    size = problem.f_theta.shape[1]
    domain = as_domain(size, lower, upper, A, b)
    form = _coverable_form(problem, domain)
    if as_amount(tightness, "tightness") < 1:
        raise ValueError(f"tightness must be at least 1, not {tightness}")
    deadline = start + as_time_limit(time_limit)
    names = getattr(mpc_or_miqp, "theta_names", tuple(f"θ[{k}]" for k in range(size)))
    state = (
        _first_state(problem, domain, names)
        if resume is None
        else _resumed(resume, problem, domain)
    )

    workers = joblib.effective_n_jobs(n_jobs)
    bar = tqdm(total=0, desc="certifying", unit="cell", delay=1, disable=not progress)
    try:
        while not state.complete and time.time() < deadline:
            state, chosen = _next_round(state, tightness)
            bar.total = bar.n + len(chosen)
            step = min(_LARGEST_BATCH, max(len(chosen) // (4 * workers), 1))
            batches = [chosen[k : k + step] for k in range(0, len(chosen), step)]
            results = joblib.Parallel(n_jobs=n_jobs, return_as="generator")(
                joblib.delayed(examine)(form, domain, state._cells[batch], deadline)
                for batch in batches
            )
            for outcomes, batch in zip(results, batches, strict=True):
                state = _with_outcomes(state, batch, outcomes)
                bar.update(len(batch))
            # A cell that took too long, or got too complex, is easier in halves.
            failed = np.zeros(len(state._cells), dtype=np.bool_)
            failed[np.flatnonzero(state._bounds[:, 0] == UNKNOWN)[:workers]] = True
            state = _split(state, failed)
    except KeyboardInterrupt:
        pass
    finally:
        bar.close()
    return replace(state, seconds=state.seconds + time.time() - start)


def _coverable_form(problem: MIQP, domain: Domain) -> LeastDistance:
    if len(problem.binary) > MOST_BINARIES:
        raise CertificationError(
            f"the problem has {len(problem.binary)} binaries, and the limit is {MOST_BINARIES}"
        )
    form = least_distance(problem)
    if form is None or np.abs(form.remoteness @ domain.frame).sum(axis=1).max() > 1:
        raise CertificationError(
            "the cost is not strictly convex in the real variables, or too nearly flat, so the "
            "least-distance form that is certified does not apply. Give every input and real "
            "auxiliary a quadratic weight, and tighten very large big-Ms"
        )
    if (form.lower > form.upper).any():
        raise CertificationError("a row's lower bound is above its upper one, so no θ is feasible")
    return form


def _first_state(problem: MIQP, domain: Domain, names: tuple[str, ...]) -> Certificate:
    state = Certificate(
        complete=False,
        worst_iterations=None,
        worst_nodes=None,
        seconds=0.0,
        _fingerprint=fingerprint(problem),
        _revision=SEARCH_REVISION,
        _names=names,
        _domain=domain,
        _cells=np.outer([-1.0, 1.0], np.ones(domain.dimensions))[None],
        _bounds=np.full((1, 2), UNKNOWN),
    )
    # Enough cells to share out. More would repeat the regions that they cut through.
    for _ in range(min(2 + len(problem.binary) // 3, 8)):
        state = _split(state, np.ones(len(state._cells), dtype=np.bool_))
    return state


def _resumed(earlier: Certificate, problem: MIQP, domain: Domain) -> Certificate:
    if not isinstance(earlier, Certificate):
        raise TypeError(f"resume must be a Certificate, not {type(earlier).__name__}")
    if not (earlier.covers(problem) and earlier._domain.same_as(domain)):
        raise ValueError("resume was made for another problem or another set")
    return replace(earlier, complete=False)


def _next_round(state: Certificate, tightness: float) -> tuple[Certificate, list[int]]:
    """Return the state with its loose cells split, and the cells to examine."""
    if (state._bounds != UNKNOWN).all():
        assert state.worst_iterations is not None
        assert state.worst_nodes is not None
        seen = np.array([state.worst_iterations.iterations, state.worst_nodes.nodes])
        looseness = (state._bounds / seen).max(axis=1)
        if (state._bounds.max(axis=0) < seen).any():
            raise CertificationError(
                "the solver exceeds the analysis at a sampled θ, so rounding decides its path. "
                "Rescale the problem, or remove rows that nearly repeat others"
            )
        wide = (state._cells[:, 1] - state._cells[:, 0]).max(axis=1) > 2 * _FINEST
        # No bound can fall below that of a cell which is not split any further.
        loose = wide & (looseness > looseness[~wide].max(initial=tightness))
        if not loose.any() or len(loose) > _MOST_CELLS or math.isinf(tightness):
            return replace(state, complete=True), []
        state = _split(state, loose)
    return state, np.flatnonzero(state._bounds[:, 0] == UNKNOWN).tolist()


def _split(state: Certificate, chosen: BoolArray) -> Certificate:
    """Halve cells across their longest side."""
    cells = state._cells[chosen]
    rows, longest = np.arange(len(cells)), (cells[:, 1] - cells[:, 0]).argmax(axis=1)
    halves: FloatArray = np.repeat(cells[:, None], 2, axis=1)
    halves[rows, 0, 1, longest] = halves[rows, 1, 0, longest] = cells[rows, :, longest].mean(axis=1)
    return replace(
        state,
        _cells=np.concatenate([state._cells[~chosen], *halves]),
        _bounds=np.vstack([state._bounds[~chosen], np.full((2 * len(cells), 2), UNKNOWN)]),
    )


def _with_outcomes(state: Certificate, batch: list[int], outcomes: list[Outcome]) -> Certificate:
    bounds = state._bounds.copy()
    bounds[batch] = [outcome.bounds for outcome in outcomes]
    cases = [case for case in (state.worst_iterations, state.worst_nodes) if case]
    cases += [WorstCase(theta, *counts) for each in outcomes for theta, counts in each.witnesses]
    return replace(
        state,
        _bounds=bounds,
        worst_iterations=max(cases, key=lambda case: case.iterations, default=None),
        worst_nodes=max(cases, key=lambda case: case.nodes, default=None),
    )
