"""The active-set method's quantities as affine functions of θ, for each working set.

While row j enters with the multiplier τ, the members' multipliers are ``λ(θ) - τ y``, where λ
solves the working set without j and y does not depend on θ. So a member leaves at
``τ = λ_i(θ) / y_i``, and j holds at ``τ = violation(θ) / pivot``. Both are affine in θ, whatever
happened before, and so is every comparison of the ratio test.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from hybridmpc._arrays import FloatArray
from hybridmpc.solver._least_distance import LeastDistance

# HM_DEPENDENT and HM_LEAST_RATE in core/plain/state.h.
_DEPENDENT, _LEAST_RATE = 1e-10, 1e-7
_DOUBT = 3.0  # Within this factor of those two, rounding could decide either way.
_KEPT_FACES = 50_000

Members = tuple[int, ...]  # sorted codes, each 2 * row + upper, as in the C core


class CertificationError(ValueError):
    """A problem or a set that `certify` cannot cover."""


class Entry(NamedTuple):
    """The steps at which each of `leaving` would end an iteration; -1 is the entering row."""

    leaving: list[int]
    negated_steps: FloatArray


class Faces:
    """The least-distance problem over the points (t, 1), with ``(θ, 1) = frame @ (t, 1)``."""

    def __init__(self, form: LeastDistance, frame: FloatArray) -> None:
        self.form, self.binary = form, form.binary.tolist()
        self.equalities = frozenset(np.flatnonzero(form.lower == form.upper).tolist())
        self.one = frame[-1]
        bounds = np.column_stack([form.lower, form.upper]).ravel()
        self.finite = np.isfinite(bounds)
        self.limits = np.repeat(form.shift @ frame[:-1], 2, axis=0)
        self.limits[:, -1] += np.where(self.finite, bounds, 0)
        self.signs = np.tile([-1.0, 1.0], form.rows)
        self.of = lru_cache(_KEPT_FACES)(lambda members: Face(self, members))


class Face:
    """One working set, with all its members on their bounds."""

    def __init__(self, faces: Faces, members: Members) -> None:
        self._faces, self.members = faces, members
        self._codes = np.array(members, dtype=np.int64)
        self._normals = faces.form.normals[self._codes // 2]
        basis, triangle = np.linalg.qr(self._normals.T)
        self._basis, self._inverse = basis, np.linalg.inv(triangle)
        coordinates = self._inverse.T @ faces.limits[self._codes]
        self._u, self._multipliers = basis @ coordinates, -self._inverse @ coordinates
        self.size = float(np.abs(coordinates).sum())
        self.cost = coordinates.T @ coordinates / 2
        """The cost is ``point' cost point``."""
        self._entries: dict[tuple[int, float, frozenset[int]], list[Entry]] = {}

    @cached_property
    def violations(self) -> tuple[list[int], FloatArray]:
        """The other codes and by how much each is violated, after -1 with zero for none."""
        faces = self._faces
        levels = np.repeat(faces.form.normals @ self._u, 2, axis=0)
        excess = (levels - faces.limits) * faces.signs[:, None]
        excess[:, -1] -= np.repeat(faces.form.tolerance, 2)
        others = faces.finite.copy()
        others[self._codes] = others[self._codes ^ 1] = False
        return [-1, *np.flatnonzero(others).tolist()], np.vstack([0 * faces.one, excess[others]])

    def distances(self, row: int) -> FloatArray:
        """Return how far a row is above its lower bound, and below its upper one."""
        faces = self._faces
        gaps = faces.form.normals[row] @ self._u - faces.limits[2 * row : 2 * row + 2]
        distances: FloatArray = gaps * [[1], [-1]]
        return distances

    def signed_multipliers(self, fixed: frozenset[int]) -> FloatArray:
        """Return the multipliers that must be non-negative."""
        signed: FloatArray = self._multipliers * self._faces.signs[self._codes, None]
        return signed[self._removable(fixed)]

    def entries(self, code: int, sign: float, fixed: frozenset[int]) -> list[Entry]:
        """Return the ratio test for a row that moves to this bound from above (1) or below (-1).

        There are several where rounding could decide which rows take part in it.
        """
        key = (code, sign, fixed)
        if key not in self._entries:
            self._entries[key] = self._entry(code, sign, fixed)
        return self._entries[key]

    def _removable(self, fixed: frozenset[int]) -> list[int]:
        held = fixed | self._faces.equalities
        return [k for k, code in enumerate(self.members) if code // 2 not in held]

    def _entry(self, code: int, sign: float, fixed: frozenset[int]) -> list[Entry]:
        faces = self._faces
        normal = faces.form.normals[code // 2]
        inside = normal @ self._basis
        rate, residual = self._inverse @ inside, normal - self._basis @ inside
        rates, pivot = (sign * rate).tolist(), float(residual @ residual)
        largest = max([1.0, *map(abs, rates)])

        certain: dict[int, FloatArray] = {}
        doubtful: dict[int, FloatArray] = {}
        for k in self._removable(fixed):
            clearance = (rates[k] if self.members[k] % 2 else -rates[k]) / largest / _LEAST_RATE
            if clearance > 1 / _DOUBT:
                step = self._multipliers[k] / -rates[k]
                (certain if clearance > _DOUBT else doubtful)[self.members[k]] = step
        clearance = pivot**0.5 / largest / _DEPENDENT
        if len(self.members) < len(normal) and clearance > 1 / _DOUBT:
            step = (faces.limits[code] - normal @ self._u) * (sign / pivot)
            (certain if clearance > _DOUBT else doubtful)[-1] = step
        variants = [certain, *(certain | {key: step} for key, step in doubtful.items())]
        return [Entry(list(steps), np.array([*steps.values()])) for steps in variants]
