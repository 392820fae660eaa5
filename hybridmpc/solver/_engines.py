"""The two searches behind one interface. Binaries are named by their place in ``MIQP.binary``."""

from typing import TypeAlias

from hybridmpc._arrays import BoolArray, FloatArray
from hybridmpc.solver import _core
from hybridmpc.solver._prepare import prepare
from hybridmpc.solver._problem import MIQP

# (depth, binary, upper, outcome, bound, iterations)
RawNode: TypeAlias = tuple[int, int, bool, int, float, int]
# (status, has_point, objective, bound, nodes, iterations, seconds, trace)
RawResult: TypeAlias = tuple[int, bool, float, float, int, int, float, list[RawNode] | None]


class AutoSearch:
    """Propagation, completion and a QP method for any semidefinite cost."""

    def __init__(
        self, problem: MIQP, priorities: FloatArray | None, *, lexicographic: bool = False
    ) -> None:
        prepared = prepare(problem, priorities, lexicographic=lexicographic)
        self._positions, self._mirrored = prepared.positions, prepared.mirrored
        self._engine = _core.AutoEngine(prepared)
        self.workspace_bytes = self._engine.workspace_bytes

    def solve(
        self, options: _core.Options, theta: FloatArray, guess: BoolArray | None, x: FloatArray
    ) -> RawResult:
        """Search at `theta`, and leave the best point in `x`."""
        if guess is not None:
            guess = guess[self._positions] ^ self._mirrored
        result = self._engine.solve(options, theta, guess, x)
        if result[7] is None:
            return result
        return (*result[:7], [self._in_users_terms(node) for node in result[7]])

    def _in_users_terms(self, node: RawNode) -> RawNode:
        depth, binary, upper = node[:3]
        if binary < 0:
            return node
        return (
            depth,
            int(self._positions[binary]),
            upper != bool(self._mirrored[binary]),
            *node[3:],
        )


class PlainSearch(AutoSearch):
    def __init__(self, problem: MIQP, priorities: FloatArray | None) -> None:
        super().__init__(problem, priorities, lexicographic=True)
