"""Sparse matrices in the layout of ``hm_csr`` in ``core/auto/problem.h``."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridmpc._arrays import BoolArray, FloatArray, all_true

CoreIndices = NDArray[np.int32]

_PACK = 4
# A run must save this many scalar operations to pay for its own loop.
_MIN_SAVING = 3


class PackedCsr(NamedTuple):
    """Compressed sparse rows, each a dense run for vector instructions and then scattered entries.

    Row i has the entries ``start[i]`` to ``start[i + 1] - 1``. The first ``run[i]`` of them, whole
    packs of four, have consecutive indices and may hold zeros.
    """

    start: CoreIndices
    run: CoreIndices
    index: CoreIndices  # type: ignore[assignment]
    value: FloatArray

    def dense(self, width: int) -> FloatArray:
        """Return the matrix, which has that many columns."""
        matrix = np.zeros((len(self.start) - 1, width))
        matrix[np.arange(len(matrix)).repeat(np.diff(self.start)), self.index] = self.value
        return matrix


def compress(matrix: FloatArray, run_limit: int) -> PackedCsr:
    """Compress the rows of `matrix`. Runs lie within its first `run_limit` columns."""
    rows, width = matrix.shape
    start = np.zeros(rows + 1, np.int32)
    if matrix.size == 0:
        return PackedCsr(start, start[1:], start[:0], np.zeros(0))

    span = run_limit // _PACK * _PACK
    if all_true(nonzero := matrix != 0):
        index = np.arange(width, dtype=np.int32)[None].repeat(rows, axis=0).ravel()
        start = np.arange(0, matrix.size + 1, width, dtype=np.int32)
        return PackedCsr(start, np.full(rows, span, np.int32), index, matrix.flatten())

    # Each row's mask has the run's columns and then all columns, so that the run comes out first.
    kept = np.zeros((rows, span + width), bool)
    in_run, scattered = kept[:, :span], kept[:, span:]
    scattered[:] = nonzero
    run = np.zeros(rows, np.int32)
    if span:
        packs = _best_runs(scattered[:, :span])
        run += _PACK * packs.sum(axis=1, dtype=np.int32)
        in_run[:] = packs.repeat(_PACK, axis=1)
        scattered[:, :span] &= ~in_run

    positions = np.flatnonzero(kept)
    start[:] = positions.searchsorted(np.arange(0, kept.size + 1, span + width))
    row, place = np.divmod(positions, span + width)
    index = np.append(np.arange(span), np.arange(width)).astype(np.int32)[place]
    return PackedCsr(start, run, index, matrix[row, index])


def _best_runs(nonzero: BoolArray) -> BoolArray:
    """Mark in each row the consecutive packs that save the most operations.

    A pack costs as much as one scattered entry, so it saves its count of entries less one. The best
    run is a maximum subarray: the largest rise of the cumulative saving over its running minimum.
    """
    counts = np.bitwise_count(np.ascontiguousarray(nonzero).view(np.uint32))
    saved = np.zeros((len(counts), counts.shape[1] + 1), np.int32)
    np.cumsum(counts.view(np.int8) - 1, axis=1, out=saved[:, 1:])
    floor = np.minimum.accumulate(saved, axis=1)
    rows = np.arange(len(counts))
    end = (saved - floor).argmax(axis=1)
    base = floor[rows, end]
    end[saved[rows, end] - base < _MIN_SAVING] = 0
    packs: BoolArray = (floor[:, :-1] == base[:, None]) & (
        np.arange(counts.shape[1]) < end[:, None]
    )
    return packs
