"""The active-set method's quantities as affine functions of θ, for one working set.

While row j enters with the multiplier τ, the members' multipliers are ``λ(θ) - τ y``, where λ
solves the working set without j and y does not depend on θ. So a member leaves at
``τ = λ_i(θ) / y_i``, and j holds at ``τ = violation(θ) / pivot``. Both are affine in θ, whatever
happened before, and so is every comparison of the ratio test.

A row at a bound is a code, ``2 * row + upper``, as in the C core.
"""

from typing import NamedTuple

import numpy as np

from hybridmpc._arrays import BoolArray, FloatArray, IndexArray
from hybridmpc.certification._compile import compiled
from hybridmpc.solver._least_distance import LeastDistance

# HM_DEPENDENT and HM_LEAST_RATE in core/plain/state.h.
_DEPENDENT, _LEAST_RATE = 1e-10, 1e-7
_DOUBT = 3.0  # Within this factor of those two, rounding could decide either way.

FULL_STEP = -1


class Face(NamedTuple):
    """The problem over the points (t, 1), and the solution for the working set at hand."""

    normals: FloatArray
    limits: FloatArray  # for each code
    finite: BoolArray  # for each code
    tolerance: FloatArray
    held: BoolArray  # equalities and fixed binaries, which never leave
    basis: FloatArray  # the members' rows are triangle' basis
    triangle: FloatArray
    coordinates: FloatArray  # u = basis' coordinates, and the cost is their squared length over 2
    multipliers: FloatArray
    u: FloatArray


def new_face(form: LeastDistance, frame: FloatArray) -> Face:
    """Return the arrays for a problem, with ``(θ, 1) = frame @ (t, 1)``."""
    bounds = np.column_stack([form.lower, form.upper]).ravel()
    limits = np.repeat(form.shift @ frame[:-1], 2, axis=0)
    limits[:, -1] += np.where(np.isfinite(bounds), bounds, 0)
    n, width = form.variables + 1, len(frame.T)
    work = [np.zeros((n, columns)) for columns in (n - 1, n, width, width, width)]
    data = np.array(form.normals), limits, np.isfinite(bounds), np.array(form.tolerance)
    return Face(*data, form.lower == form.upper, *work)


@compiled
def _project(face: Face, row: int, place: int) -> float:
    """Orthogonalize a row against the basis so far, twice over. Return the length of the rest."""
    basis, triangle, n = face.basis, face.triangle, face.normals.shape[1]
    for j in range(n):
        basis[place, j] = face.normals[row, j]
    for sweep in range(2):
        for i in range(place):
            share = 0.0
            for j in range(n):
                share += basis[i, j] * basis[place, j]
            for j in range(n):
                basis[place, j] -= share * basis[i, j]
            triangle[i, place] = share + (triangle[i, place] if sweep else 0.0)
    length = 0.0
    for j in range(n):
        length += basis[place, j] ** 2
    return float(np.sqrt(length))


@compiled
def solve_face(face: Face, members: IndexArray, size: int, known: int) -> float:
    """Put the members on their bounds, and return the magnitude of u.

    The first `known` of them are as in the last call.
    """
    n, width = face.normals.shape[1], face.limits.shape[1]
    basis, triangle, coordinates = face.basis, face.triangle, face.coordinates
    for i in range(known, size):
        triangle[i, i] = _project(face, members[i] // 2, i)
        for j in range(n):
            basis[i, j] /= triangle[i, i]
        for k in range(width):
            rest = face.limits[members[i], k]
            for before in range(i):
                rest -= triangle[before, i] * coordinates[before, k]
            coordinates[i, k] = rest / triangle[i, i]
    magnitude = 0.0
    for k in range(width):
        for j in range(n):
            face.u[j, k] = 0.0
        for i in range(size - 1, -1, -1):
            magnitude += abs(coordinates[i, k])
            rest = -coordinates[i, k]
            for after in range(i + 1, size):
                rest -= triangle[i, after] * face.multipliers[after, k]
            face.multipliers[i, k] = rest / triangle[i, i]
            for j in range(n):
                face.u[j, k] += basis[i, j] * coordinates[i, k]
    return magnitude


@compiled
def level(face: Face, row: int, k: int) -> float:
    """Return coefficient k of a row's value."""
    total = 0.0
    for j in range(face.normals.shape[1]):
        total += face.normals[row, j] * face.u[j, k]
    return total


@compiled
def violations(
    face: Face, members: IndexArray, size: int, functions: FloatArray, codes: IndexArray
) -> int:
    """List by how much each other code is violated beyond its tolerance. Return their number."""
    count, width = 0, face.limits.shape[1]
    for row in range(len(face.normals)):
        active = False
        for i in range(size):
            active |= members[i] // 2 == row
        if active:
            continue
        first = count
        for code in range(2 * row, 2 * row + 2):
            codes[count] = code
            count += face.finite[code]
        for k in range(width):
            value = level(face, row, k)
            for place in range(first, count):
                excess = (value - face.limits[codes[place], k]) * (codes[place] % 2 * 2 - 1)
                functions[place, k] = excess - (face.tolerance[row] if k == width - 1 else 0.0)
    return count


@compiled
def ratio_test(
    face: Face,
    members: IndexArray,
    size: int,
    entering: int,
    sign: int,
    functions: FloatArray,
    places: IndexArray,
    certain: BoolArray,
) -> int:
    """List minus the step at which each member would leave, or the entering row would hold.

    `sign` is 1 for a row that comes down to its bound. A candidate is not `certain` where rounding
    decides whether the solver counts it. Returns their number.
    """
    triangle, width = face.triangle, face.limits.shape[1]
    distance, largest, count = _project(face, entering // 2, size), 1.0, 0
    for i in range(size - 1, -1, -1):  # The last column becomes y.
        for after in range(i + 1, size):
            triangle[i, size] -= triangle[i, after] * triangle[after, size]
        triangle[i, size] /= triangle[i, i]
        largest = max(largest, abs(triangle[i, size]))
    for i in range(size):
        rate = sign * triangle[i, size]
        clearance = rate * (members[i] % 2 * 2 - 1) / largest / _LEAST_RATE
        if clearance > 1 / _DOUBT and not face.held[members[i] // 2]:
            for k in range(width):
                functions[count, k] = face.multipliers[i, k] / -rate
            places[count], certain[count] = i, clearance > _DOUBT
            count += 1
    clearance = distance / largest / _DEPENDENT
    if clearance > 1 / _DOUBT and size < face.normals.shape[1]:
        for k in range(width):
            shortfall = face.limits[entering, k] - level(face, entering // 2, k)
            functions[count, k] = shortfall * sign / distance**2
        places[count], certain[count] = FULL_STEP, clearance > _DOUBT
        count += 1
    return count
