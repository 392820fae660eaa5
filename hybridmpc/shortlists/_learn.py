"""The public `shortlist`: sample, solve, grow a tree, and learn again from what it misses."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hybridmpc._alignment import align
from hybridmpc._arrays import BoolArray, FloatArray, IndexArray, as_bound, as_matrix
from hybridmpc._checks import whole_number
from hybridmpc._entries import Entries
from hybridmpc._labels import listed
from hybridmpc.mpc import MPC
from hybridmpc.shortlists._assignments import Assignments
from hybridmpc.shortlists._growth import grow
from hybridmpc.shortlists._sampling import Sampler
from hybridmpc.shortlists._shortlist import Shortlist, ShortlistWarning
from hybridmpc.shortlists._tree import Tree
from hybridmpc.solver import MIQP

_BATCH = 2_000
_ROUNDS = 3
_MIN_TO_HOLD_OUT = 500
_MAX_ENTRIES_OF_A_BOX = 8  # With more, samples of the box only crowd out the user's own.
_MAX_DIRECTIONS = 256
_MAX_MERGED = 1_000  # Only the commonest assignments are examined for ones that count as the same.
_MAX_NUMBERS = 50_000_000  # in all samples


def shortlist(
    mpc_or_miqp: MPC | MIQP,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    thetas: ArrayLike | None = None,
    samples: int = 300_000,
    leaves: int = 48,
    tries: int = 6,
    seed: int = 0,
    n_jobs: int | None = -1,
    progress: bool = True,
) -> Shortlist:
    """Learn, for each part of a box of θ, the few assignments of the binaries to try first.

    Pass the result to `export_c`. It only orders the firmware's work, so a miss costs time, or
    quality where the budget ends, and never makes a status untrue.

    Parameters
    ----------
    mpc_or_miqp : MPC or MIQP
    lower, upper : array_like of shape (p,), or scalar
        The box.
    thetas : array_like of shape (count, p), optional
        Your own, such as ``run.thetas`` of closed loops. A third of the samples are then near them,
        or nine tenths if more than eight entries of θ vary. Of 500 or more, the last tenth is
        kept back to measure the miss rate.
    samples : int
        How many θ to solve at. Others lie all over the box, near zero and on switching boundaries.
    leaves, tries : int
        The most parts, and the most assignments for each. More of either miss less, and take more
        flash. More tries also need a larger budget.
    seed : int
        The result depends on the arguments alone, and not on `n_jobs`.
    n_jobs : int or None
        The number of processes, as in joblib.
    progress : bool
        Whether a long run shows a bar.

    Warns
    -----
    ShortlistWarning
        If it misses so often that it does not help.

    Examples
    --------
    >>> import hybridmpc as hm
    >>> nearest = hm.MIQP(np.eye(2), [0, 0], np.eye(2), 0, 1, binary=[0, 1], f_theta=-np.eye(2))
    >>> hm.shortlist(nearest, 0, 1, samples=2_000, n_jobs=1).lookup([0.9, 0.2])[0]
    array([ True, False])
    """
    from tqdm import tqdm

    problem = Assignments(mpc_or_miqp)
    lower, upper, own = _checked(problem, lower, upper, thetas)
    samples = whole_number(samples, "samples", 100, _MAX_NUMBERS // max(len(lower), 50))
    size = whole_number(leaves, "leaves", 1, 1_000), whole_number(tries, "tries", 1, 100)
    draw = Sampler(problem, lower, upper, whole_number(seed, "seed", 0))
    directions = problem.directions()[:_MAX_DIRECTIONS]

    # The last of the user's θ are kept for the test. Others would lie beside samples of their loop.
    own, held_out = np.split(own, [len(own) - len(own) // 10 * (len(own) >= _MIN_TO_HOLD_OUT)])
    own_share = 1 / 3 if np.count_nonzero(lower < upper) <= _MAX_ENTRIES_OF_A_BOX else 0.9

    def mixed(count: int) -> list[FloatArray]:
        near = draw.among(own, int(count * own_share))
        rest = (count - len(near)) // 10
        return [draw.uniform(4 * rest), draw.slow(rest), draw.on_boundaries(5 * rest), near]

    bar = tqdm(
        total=samples, desc="shortlist", unit="θ", delay=2, leave=False, disable=not progress
    )
    with bar:
        each = partial(_in_batches, problem, n_jobs, bar.update)
        known = _Solved(problem, each(_solve, np.vstack(mixed(samples // 4))))

        def places_at(thetas: FloatArray, lists: _Lists) -> tuple[_Batch, IndexArray]:
            batch = each(partial(_solve, lists=lists), thetas)
            return batch, known.places(batch, lists)

        # Each round looks for θ whose assignment is listed late or never, and samples round them.
        for _ in range(_ROUNDS):
            lists = known.lists(draw, directions, *size)
            batch, places = places_at(np.vstack(mixed(samples // 6)), lists)
            known.add(batch)
            known.add(each(_solve, draw.near(batch[0][(places < 0) | (places > 1)], samples // 24)))
        lists = known.lists(draw, directions, *size)

        tests = {
            "uniform": draw.uniform(samples // 16),
            "boundaries": draw.on_boundaries(samples // 32),
            "own": held_out[: samples // 16] if len(held_out) else draw.among(own, samples // 32),
        }
        outcomes = {name: places_at(points, lists)[1] < 0 for name, points in tests.items()}
    if not len(problem.boundaries):
        del outcomes["boundaries"]
    result = Shortlist(
        lower=lower,
        upper=upper,
        miss_rates={name: float(misses.mean()) for name, misses in outcomes.items() if len(misses)},
        _tree=lists.tree,
        _assignments=lists.assignments,
        _theta_names=tuple(problem.theta_names),
        _binary_names=tuple(problem.binary_names),
        _fingerprint=problem.fingerprint,
    )
    if not result.helps:
        warnings.warn(
            f"This shortlist does not help: {result}. Narrow the box, give thetas from closed "
            "loops, raise leaves and tries, or export without it.",
            ShortlistWarning,
            stacklevel=2,
        )
    return result


def _checked(
    problem: Assignments, lower: Any, upper: Any, thetas: Any
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the box, and the user's θ."""
    names = Entries(problem.theta_names, "entries of θ")
    if not (names.size and problem.binary_names):
        raise ValueError("a shortlist needs a problem with both binaries and parameters")
    given = {"lower": (lower, "p"), "upper": (upper, "p"), "thetas": (thetas, "kp")}
    lower, upper, thetas = align(given, p=names)
    if {np.size(lower), np.size(upper)} - {1, names.size}:
        raise ValueError(
            f"lower and upper must each have a value for all {names.size} entries of θ: "
            + listed(problem.theta_names)
        )
    low = as_bound(lower, "lower", names.size, -np.inf)
    high = as_bound(upper, "upper", names.size, np.inf)
    if not (valid := np.isfinite(high - low) & (low <= high)).all():
        name = problem.theta_names[valid.argmin()]
        raise ValueError(f"{name!r} needs a finite lower and upper bound, in that order")
    own = as_matrix(() if thetas is None else thetas, "thetas", None, names.size)
    return low, high, own


class _Lists(NamedTuple):
    """A tree, and the assignment of each class that it lists."""

    tree: Tree
    assignments: BoolArray

    def at(self, theta: FloatArray) -> BoolArray:
        return self.assignments[self.tree.listed(theta)]


_Batch = tuple[FloatArray, BoolArray]  # feasible θ, and an optimal assignment of each


class _Solved:
    """The feasible θ so far, with their optimal assignments."""

    def __init__(self, problem: Assignments, batch: _Batch) -> None:
        self._thetas, self._assignments = batch
        if not len(self._thetas):
            raise ValueError(
                "no sample of the box is feasible; narrow lower and upper, or give thetas"
            )
        self._reduce = problem.reducer()
        self._stand_ins: dict[bytes, BoolArray] = {}  # by assignment
        self._first_with: dict[bytes, BoolArray] = {}  # by pattern

    def add(self, batch: _Batch) -> None:
        self._thetas = np.vstack([self._thetas, batch[0]])
        self._assignments = np.vstack([self._assignments, batch[1]])

    def lists(self, draw: Sampler, directions: FloatArray, leaves: int, tries: int) -> _Lists:
        distinct, classes = np.unique(self._merged(self._assignments), axis=0, return_inverse=True)
        tree = grow(draw.blurred(self._thetas), classes.ravel(), directions, leaves, tries)
        used, classes = np.unique(tree.classes, return_inverse=True)
        return _Lists(tree._replace(classes=classes), distinct[used])

    def places(self, batch: _Batch, lists: _Lists) -> IndexArray:
        """Return where each θ's list has its assignment, or -1."""
        pairs = zip(batch[0], self._merged(batch[1]), strict=True)
        hits = ((lists.at(theta) == optimal).all(axis=1) for theta, optimal in pairs)
        return np.array([hit.argmax() if hit.any() else -1 for hit in hits], int)

    def _merged(self, assignments: BoolArray) -> BoolArray:
        """Replace the assignments that firmware solves as one QP by one of them."""
        if not self._reduce.comparisons:
            return assignments
        found = np.unique(assignments, axis=0, return_inverse=True, return_counts=True)
        for assignment in found[0][np.argsort(-found[2], kind="stable")]:
            if len(self._stand_ins) < _MAX_MERGED and assignment.tobytes() not in self._stand_ins:
                first = self._first_with.setdefault(self._reduce(assignment).pattern, assignment)
                self._stand_ins[assignment.tobytes()] = first
        merged = [self._stand_ins.get(each.tobytes(), each) for each in found[0]]
        return np.reshape(merged, found[0].shape)[found[1].ravel()]


def _solve(problem: Assignments, thetas: FloatArray, lists: _Lists | None = None) -> _Batch:
    """Return the feasible θ, and an optimal assignment of each: a listed one, where that ties."""
    points, assignments = [], []
    for theta in thetas:
        if (best := problem.best(theta)) is not None:
            objective, optimal = best
            hits = (
                tried
                for tried in (lists.at(theta) if lists else ())
                if (tried == optimal).all() or problem.attains(theta, tried, objective)
            )
            points.append(theta)
            assignments.append(next(hits, optimal))
    return (
        np.reshape(points, (-1, thetas.shape[1])),
        np.array(assignments, bool).reshape(-1, len(problem.binary_names)),
    )


def _in_batches(
    problem: Assignments,
    n_jobs: int | None,
    advance: Callable[[int], object],
    work: Callable[[Assignments, FloatArray], _Batch],
    thetas: FloatArray,
) -> _Batch:
    import joblib

    batches, results = np.array_split(thetas, len(thetas) // _BATCH + 1), []
    jobs = (joblib.delayed(work)(problem, batch) for batch in batches)
    for batch, result in zip(
        batches, joblib.Parallel(n_jobs, return_as="generator")(jobs), strict=True
    ):
        results.append(result)
        advance(len(batch))
    points, assignments = map(np.concatenate, zip(*results, strict=True))
    return points, assignments
