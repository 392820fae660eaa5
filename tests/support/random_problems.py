"""Seeded random MIQPs of the kinds that break solvers.

All data are small multiples of powers of two. Singular matrices are therefore exactly singular,
ties are exact, and `exact_optimum` applies. Inexact numbers come in through `disguises`.
"""

import numpy as np

import hybridmpc as hm

INF = np.inf
MAX_SIZE = 5


class _Draft:
    """A problem under construction, whose rows hold at `self.point` unless told otherwise."""

    def __init__(self, rng, size, *, binaries=None, continuous=None):
        self.rng, self.size = rng, size
        self.binaries = self.count(size) if binaries is None else binaries
        self.continuous = 1 + self.count(size + 1) if continuous is None else continuous
        self.n = self.binaries + self.continuous
        self.point = np.r_[rng.integers(2, size=self.binaries), self.integers(self.continuous) / 2]
        self.H, self.f = np.zeros((self.n, self.n)), self.integers(self.n, 8)
        self.rows, self.binary = [], []
        self.parameters = 0
        for j in range(self.binaries):
            self.add(self.unit(j), 0, 1, binary=True)

    def count(self, most):
        return int(self.rng.random() * (most + 1))

    def chance(self, probability):
        return self.rng.random() < probability

    def integers(self, shape, most=3):
        return np.floor(self.rng.random(shape) * (2 * most + 1)) - most

    def unit(self, j):
        row = np.zeros(self.n)
        row[j] = 1
        return row

    def direction(self):
        return self.integers(self.n) * (self.rng.random(self.n) < 0.7)

    def add(self, row, lower, upper, *, binary=False):
        if binary:
            self.binary.append(len(self.rows))
        self.rows.append((row, lower, upper))

    def add_around_point(self, row, slack=6):
        """Add a one-sided, two-sided or equality row, at most `slack` halves from the point."""
        value, shape = row @ self.point, self.rng.random()
        lower, upper = value - self.count(slack) / 2, value + self.count(slack) / 2
        if shape < 0.1:
            lower = upper = value
        self.add(row, -INF if shape > 0.7 else lower, INF if 0.4 < shape <= 0.7 else upper)

    def add_rows(self, slack=6):
        for _ in range(self.count(2 * self.size)):
            self.add_around_point(self.direction(), slack)

    def add_box(self, probability=1.0):
        for j in range(self.binaries, self.n):
            if self.chance(probability):
                self.add(self.unit(j), -2 - self.count(3), 2 + self.count(3))

    def set_cost(self, rank=None, *, free_binaries=False):
        """H = B'B of at most this rank; of any rank if None."""
        B = self.integers((self.count(self.n + 1) if rank is None else rank, self.n), 2)
        if self.chance(0.3):
            B *= self.rng.random(B.shape) < 0.4
        if free_binaries or self.chance(0.3):
            B[:, : self.binaries] = 0
        if free_binaries:
            self.f[: self.binaries] = 0
        self.H = B.T @ B

    def finish(self):
        A = np.array([row for row, _, _ in self.rows]).reshape(-1, self.n)
        lower, upper = (np.array([row[side] for row in self.rows], float) for side in (1, 2))
        if not self.parameters:
            return hm.MIQP(self.H, self.f, A, lower, upper, binary=self.binary), None
        theta = self.integers(self.parameters, 6) / 4
        f_theta = self.integers((self.n, self.parameters))
        b_theta = self.integers((len(A), self.parameters), 2)
        b_theta[: self.binaries] *= self.chance(0.2)
        # Mostly the rows hold at the point for this θ; otherwise they do for θ = 0.
        shift = b_theta @ theta * self.chance(0.7)
        problem = hm.MIQP(
            *(self.H, self.f, A, lower - shift, upper - shift),
            binary=self.binary,
            f_theta=f_theta,
            b_theta=b_theta,
        )
        return problem, theta


def _strictly_convex(rng, size):
    draft = _Draft(rng, size)
    B = draft.integers((draft.n, draft.n), 16) / 16
    draft.H = B.T @ B + np.eye(draft.n) / 16
    draft.f = draft.integers(draft.n, 256) / 32
    for _ in range(draft.count(3 * size)):
        draft.add_around_point(draft.integers(draft.n, 32) / 16)
    return draft


def _degenerate(rng, size):
    """Many rows meet in one point, and some are zero, free, repeated or dependent."""
    draft = _Draft(rng, size)
    draft.set_cost()
    draft.add_box(0.5)
    for _ in range(1 + draft.count(2 * size)):
        draft.add_around_point(draft.direction(), slack=0 if draft.chance(0.6) else 2)
    for _ in range(draft.count(size)):
        first, second = (draft.rows[draft.count(len(draft.rows) - 1)][0] for _ in range(2))
        weights = draft.integers(2, 2)
        draft.add_around_point(weights[0] * first + weights[1] * second, slack=0)
    if draft.chance(0.3):
        draft.add(draft.direction(), -INF, INF)
    if draft.chance(0.3):
        draft.add_around_point(draft.unit(draft.count(draft.n - 1)), slack=0)
    if draft.chance(0.3):  # Active rows whose multipliers are zero.
        draft.f = -draft.H @ draft.point
    return draft


def _singular(rng, size):
    draft = _Draft(rng, size)
    draft.set_cost(rank=draft.count(draft.n - 1))
    draft.add_rows()
    if draft.chance(0.4):  # Bounded with no help from the rows, along a flat valley.
        draft.f = draft.H @ draft.integers(draft.n)
    else:
        draft.add_box(0.9)
    return draft


def _milp(rng, size):
    only_binaries = rng.random() < 0.2
    draft = _Draft(rng, size, binaries=size, continuous=0) if only_binaries else _Draft(rng, size)
    draft.add_box(0.9)
    draft.add_rows()
    if draft.chance(0.1):
        draft.f[:] = 0
    elif draft.rows and draft.chance(0.2):  # A whole face is optimal.
        draft.f = draft.rows[-1][0]
    return draft


def _badly_scaled(rng, size):
    """Curvatures and linear costs over many decades, in a way that no change of units undoes."""
    draft = _Draft(rng, size)
    B = draft.integers((draft.n, draft.n), 2) * 2.0 ** -rng.integers(13, size=(draft.n, 1))
    draft.H = B.T @ B
    draft.f *= 2.0 ** rng.integers(-10, 4, size=draft.n)
    draft.add_box()
    draft.add_rows()
    return draft


def _big_m(rng, size):
    """Indicators, disjunctions and products, as a modelling tool writes them."""
    draft = _Draft(rng, size, binaries=1 + int(rng.integers(size)))
    draft.set_cost(free_binaries=draft.chance(0.7))
    draft.add_box()
    big = 10.0 ** (2 + draft.count(4))
    for j in range(draft.binaries):
        switch, condition = big * draft.unit(j), draft.direction()
        condition[: draft.binaries] = 0
        level, pattern = draft.count(6) / 2 - 1.5, draft.count(3)
        z = draft.unit(draft.binaries + draft.count(draft.continuous - 1))
        if pattern == 0:  # δ = 0 implies z = 0.
            draft.add(z - switch, -INF, 0)
            draft.add(z + switch, 0, INF)
        elif pattern == 1:  # δ tells the side of a plane, with or without a gap.
            draft.add(condition - switch, -INF, level)
            draft.add(condition - switch, level + draft.count(2) / 2 - big, INF)
        else:  # z is one affine function or another.
            other = draft.direction() * (condition != 0) * (pattern == 3)
            draft.add(z - condition + switch, -INF, level + big)
            draft.add(z - condition - switch, level - big, INF)
            draft.add(z - other - switch, -INF, 0)
            draft.add(z - other + switch, 0, INF)
    for _ in range(draft.count(2)):  # Logic among the binaries.
        draft.add_around_point(np.r_[draft.integers(draft.binaries, 1), [0] * draft.continuous], 2)
    return draft


def _near_parallel(rng, size):
    draft = _Draft(rng, size)
    draft.set_cost()
    draft.add_box()
    for _ in range(1 + draft.count(size // 2)):
        row = draft.direction()
        draft.add_around_point(row, slack=1)
        for _ in range(1 + draft.count(1)):
            tilt = draft.integers(draft.n, 2) * 2.0 ** -(6 + draft.count(18))
            draft.add_around_point(row + tilt, slack=draft.count(1))
    return draft


def _infeasible(rng, size):
    draft = _Draft(rng, size)
    draft.set_cost()
    draft.add_box(0.5)
    draft.add_rows()
    margin, cause = 2.0 ** -draft.count(8), draft.count(9)
    if cause == 0:
        draft.add(np.zeros(draft.n), margin, INF)
    elif cause == 1:
        draft.add(draft.direction(), margin, 0, binary=draft.chance(0.5))
    elif cause < 5 and draft.binaries:  # Only the binaries are at fault: even cannot be odd.
        draft.add(np.r_[2 * draft.integers(draft.binaries, 2), [0] * draft.continuous], 1, 1)
    else:  # Some rows that add up to a contradiction.
        rows = [draft.direction() for _ in range(1 + draft.count(size))]
        for row in rows:
            draft.add(row, row @ draft.point if draft.chance(0.3) else -INF, row @ draft.point)
        draft.add(sum(rows), sum(rows) @ draft.point + margin, INF)
    return draft


def _unbounded(rng, size):
    """The cost falls along a ray of the relaxation. Some have no integer point to start from."""
    draft = _Draft(rng, size)
    ray = np.r_[[0] * draft.binaries, draft.integers(draft.continuous - 1, 2), 1]
    B = draft.integers((draft.count(draft.n), draft.n), 2)
    B[:, -1] -= B @ ray
    draft.H = B.T @ B
    draft.f[-1] -= draft.f @ ray + 2.0 ** -draft.count(6)
    for _ in range(draft.count(2 * size)):
        row = draft.direction()
        if draft.chance(0.5):
            row[-1] -= row @ ray
            draft.add_around_point(row)
        else:
            row *= -1 if row @ ray > 0 else 1
            draft.add(row, -INF, row @ draft.point + draft.count(3))
    if draft.binaries and draft.chance(0.3):
        draft.add(np.r_[draft.integers(draft.binaries), [0] * draft.continuous], 1, 1)
    return draft


def _general_binary_rows(rng, size):
    """Binary rows that are dense, dependent, zero or of zero width."""
    draft = _Draft(rng, size, binaries=int(rng.integers(2)))
    draft.set_cost()
    draft.add_box(0.8)
    row = draft.direction()
    for _ in range(1 + draft.count(min(size, 4) - 1)):
        row = row * draft.integers(1, 2) if draft.chance(0.15) else draft.direction()
        width = draft.count(8) / 2
        lower = row @ draft.point - width * draft.count(1) + draft.chance(0.1)
        draft.add(row, lower, lower + width, binary=True)
    for _ in range(draft.count(size)):
        draft.add_around_point(draft.direction())
    return draft


def _parametric(rng, size):
    kinds = (_strictly_convex, _degenerate, _singular, _milp, _big_m, _general_binary_rows)
    draft = kinds[rng.integers(len(kinds))](rng, size)
    draft.parameters = 1 + draft.count(2)
    if draft.chance(0.3):  # A row on θ alone, which θ often meets exactly.
        draft.add(np.zeros(draft.n), -draft.count(1), draft.count(1))
    return draft


KINDS = {
    "strictly_convex": _strictly_convex,
    "degenerate": _degenerate,
    "singular": _singular,
    "milp": _milp,
    "badly_scaled": _badly_scaled,
    "big_m": _big_m,
    "near_parallel": _near_parallel,
    "infeasible": _infeasible,
    "unbounded": _unbounded,
    "general_binary_rows": _general_binary_rows,
    "parametric": _parametric,
}


def random_problem(kind, seed, size=3):
    """Return a problem and its θ, with at most `size` binaries and 2 `size` + 2 variables."""
    return KINDS[kind](np.random.default_rng([seed, size]), size).finish()
