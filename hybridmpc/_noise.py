"""Gaussian noise as users give it: by standard deviations, or by a covariance matrix."""

from typing import Any, NamedTuple

import numpy as np

from hybridmpc._alignment import align
from hybridmpc._arrays import BoolArray, FloatArray, as_array, is_scalar, shape_of
from hybridmpc._entries import Entries
from hybridmpc._labels import labelled

_MAX_SPREAD = 1e3  # Deviations further apart would lose the smaller ones to rounding.


class Noise(NamedTuple):
    """A square S with ``Sᵀ S = covariance``, and the entries that the user said something of."""

    root: FloatArray
    given: BoolArray


def covariance_root(
    noise: Any, argument: str, names: Entries, by_scalar: BoolArray, leading: int
) -> Noise:
    """Read noise on some entries. Those that it leaves out have none.

    One number holds for the entries `by_scalar`. Without names, a vector or a matrix is of all
    entries or of the `leading` ones.
    """
    root, given = np.zeros((names.size, names.size)), np.zeros(names.size, np.bool_)
    if (found := _covariance(noise, argument, names, leading)) is not None:
        places, matrix = found
        root[np.ix_(places, places)], given[places] = matrix, True
        return Noise(_root(root, argument), given)
    if is_scalar(noise):
        value = as_array(noise, argument).item()
        deviations = dict.fromkeys(np.flatnonzero(by_scalar).tolist(), value)
    else:
        deviations = names.some(noise, argument, leading)
    for index, deviation in deviations.items():
        if deviation < 0:
            raise ValueError(
                f"{argument} of {names.labels[index]!r} is a standard deviation, so it cannot "
                f"be {deviation:g}"
            )
        root[index, index], given[index] = deviation, True
    return Noise(root, given)


def _root(covariance: FloatArray, argument: str) -> FloatArray:
    noisy = np.diag(covariance) > 0
    units = _units(np.sqrt(np.diag(covariance).clip(0)))
    covariance = covariance / np.outer(units, units)
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    rounding = 1e-9 * np.abs(covariance).max()
    if eigenvalues[0] < -rounding or np.abs(covariance - covariance.T).max() > rounding:
        raise ValueError(f"{argument} as a covariance must be symmetric positive semidefinite")
    root: FloatArray = (eigenvectors * np.sqrt(eigenvalues.clip(0))) @ eigenvectors.T
    # Rounding in the eigenvectors must not leak noise into an entry that has none.
    return root * np.outer(noisy, noisy * units)


def _units(deviations: FloatArray) -> FloatArray:
    """Return the units of the entries in which a covariance can be factored accurately."""
    noisy, largest = deviations > 0, deviations.max()
    if (deviations[noisy] * _MAX_SPREAD >= largest).all():
        return np.ones(len(deviations))
    return np.where(noisy, deviations, largest)


def _covariance(
    noise: Any, argument: str, names: Entries, leading: int
) -> tuple[list[int], FloatArray] | None:
    """Return the entries that `noise` covers and their covariance, if it is such a matrix."""
    data = labelled(noise)
    shape = shape_of(noise if data is None else data.values)
    if len(shape) != 2 or shape[0] != shape[1]:
        return None
    if data and any(map(names.knows, data.axes)):
        if shape == (1, 1) and not all(map(names.knows, data.axes)):
            return None  # One cell of a table of deviations.
        given = {label for axis in data.axes for label in axis or ()}
        places = [place for place, label in enumerate(names.labels) if label in given]
    elif shape[0] in (names.size, leading):
        places = list(range(shape[0]))
    else:
        return None
    chosen = Entries([names.labels[place] for place in places], names.what)
    (matrix,) = align({argument: (noise, "xx")}, x=chosen)
    return places, as_array(matrix, argument)
