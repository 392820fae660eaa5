"""The compiled system."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from hybridmpc._arrays import FloatArray
from hybridmpc._checks import not_among, whole_number
from hybridmpc.modeling._summary import View, model_view
from hybridmpc.modeling._to_matrices import Matrices, matrices_of
from hybridmpc.modeling.encoding import encode_typical_stage
from hybridmpc.modeling.graph import (
    CompiledModel,
    Signal,
    entries_of,
    literal_form,
    refuse_products,
)
from hybridmpc.modeling.language import Expression, Mode, wrap
from hybridmpc.modeling.pwa import modes_of

Bounds = tuple[ArrayLike | None, ArrayLike | None]


class MLD:
    """A mixed logical dynamical system, from `Model.compile` or one of the ``from_`` methods.

    ``system["x"]`` is the signal of that name as an `Expression`, to write constraints with.

    Attributes
    ----------
    dt : float
        The sampling time; 1 for a model that was given none.
    nx, nu, nd : int
        The numbers of states, inputs and disturbances.
    state_names, input_names, disturbance_names : tuple of str
        The label of each entry.
    state_bounds, input_bounds, disturbance_bounds : (ndarray, ndarray)
        The declared lower and upper bounds.
    """

    def __init__(self, description: CompiledModel) -> None:
        model = self._model = description
        self.dt = model.dt
        parts = (model.states, model.inputs, model.disturbances)
        self.nx, self.nu, self.nd = (part.stop - part.start for part in parts)
        self.state_names, self.input_names, self.disturbance_names = (
            model.labels[part] for part in parts
        )
        self.state_bounds, self.input_bounds, self.disturbance_bounds = (
            (model.box.lower[part], model.box.upper[part]) for part in parts
        )
        self._entries = [entries_of(model.signals, k) for k in ("state", "input", "disturbance")]
        self._requirements_hold = model.function([*map(literal_form, model.requirements.values())])
        # Encoding a step now also reports a missing bound before any controller is built.
        stage = encode_typical_stage(model, {})
        self._binaries, self._rows = int(stage.binary.sum()), len(stage.rows)
        self._real_auxiliaries = int((~stage.binary & (stage.input_of < 0)).sum())

    @classmethod
    def from_pwa(
        cls,
        modes: Sequence[Mode],
        *,
        state_bounds: Bounds,
        input_bounds: Bounds | None = None,
        dt: float | None = None,
        formulation: Literal["auto", "big-m", "hull"] = "auto",
        margin: float = 0.0,
    ) -> MLD:
        """Build a piecewise-affine system with the signals "x", "u" and "mode".

        See `Model.piecewise` for the modes and `formulation`, and `Model.compile` for `margin`.

        Examples
        --------
        >>> import hybridmpc as hm
        >>> left = hm.Mode(A=[[0.5]], B=[[1]], region=([[1]], [0]))
        >>> right = hm.Mode(A=[[1.2]], B=[[1]], region=([[-1]], [0]))
        >>> system = hm.MLD.from_pwa([left, right], state_bounds=(-5, 5), input_bounds=(-1, 1))
        >>> system.step([2], [0.1])
        array([2.5])
        """
        from hybridmpc.modeling._from_matrices import pwa_model

        return pwa_model(modes, state_bounds, input_bounds, dt, formulation).compile(margin=margin)

    @classmethod
    def from_lcs(
        cls,
        A: ArrayLike,
        B: ArrayLike | None,
        C: ArrayLike,
        D: ArrayLike | None,
        E: ArrayLike | None,
        F: ArrayLike,
        *,
        c: ArrayLike | None = None,
        g: ArrayLike | None = None,
        state_bounds: Bounds,
        input_bounds: Bounds | None = None,
        max_force: ArrayLike,
        dt: float | None = None,
    ) -> MLD:
        """Build a linear complementarity system in discrete time. None stands for zeros.

        ::

            x+ = A x + B u + C λ + c
            0 <= λ  ⟂  D x + E u + F λ + g >= 0

        Its signals are "x", "u", the unknown λ as "force", and the right side as "gap".
        `max_force` bounds λ, by one number or one for each entry. See `Model.unknown`.

        Examples
        --------
        A point that its input drives against a stop at 1:

        >>> import hybridmpc as hm
        >>> bounds = {"state_bounds": (-2, 2), "input_bounds": (-1, 1), "max_force": 3}
        >>> system = hm.MLD.from_lcs([[1]], [[1]], [[-1]], [[-1]], [[-1]], [[1]], g=[1], **bounds)
        >>> system.step([0.5], [0.75])
        array([1.])
        """
        from hybridmpc.modeling._from_matrices import complementarity_model

        matrices = {"A": A, "B": B, "C": C, "D": D, "E": E, "F": F, "c": c, "g": g}
        options = {"state_bounds": state_bounds, "input_bounds": input_bounds}
        return complementarity_model(
            matrices, options | {"max_force": max_force, "dt": dt}
        ).compile()

    @classmethod
    def from_matrices(
        cls,
        A: ArrayLike,
        B1: ArrayLike | None = None,
        B2: ArrayLike | None = None,
        B3: ArrayLike | None = None,
        E1: ArrayLike | None = None,
        E2: ArrayLike | None = None,
        E3: ArrayLike | None = None,
        E4: ArrayLike | None = None,
        E5: ArrayLike | None = None,
        *,
        B5: ArrayLike | None = None,
        Bd: ArrayLike | None = None,
        Ed: ArrayLike | None = None,
        C: ArrayLike | None = None,
        D1: ArrayLike | None = None,
        D2: ArrayLike | None = None,
        D3: ArrayLike | None = None,
        D5: ArrayLike | None = None,
        Dd: ArrayLike | None = None,
        binary_states: ArrayLike = (),
        binary_inputs: ArrayLike = (),
        state_bounds: Bounds | None = None,
        input_bounds: Bounds | None = None,
        dt: float | None = None,
    ) -> MLD:
        """Build a system from the matrices that `Matrices` describes. Those left out are zero.

        Its signals are "x", "u", "d", "delta", "z" and "y". `binary_states` and `binary_inputs`
        are indices or masks. `step` solves the inequalities for δ and z; where these allow
        several next states, as on a boundary with no gap, it returns one of them.
        """
        from hybridmpc.modeling._from_matrices import textbook_model

        matrices = {"A": A, "B1": B1, "B2": B2, "B3": B3, "B5": B5, "Bd": Bd}
        matrices |= {"C": C, "D1": D1, "D2": D2, "D3": D3, "D5": D5, "Dd": Dd}
        matrices |= {"E1": E1, "E2": E2, "E3": E3, "E4": E4, "E5": E5, "Ed": Ed}
        options = {
            "binary_states": binary_states,
            "binary_inputs": binary_inputs,
            "state_bounds": state_bounds,
            "input_bounds": input_bounds,
            "dt": dt,
        }
        return textbook_model(matrices, options).compile()

    @property
    def signals(self) -> Mapping[str, Signal]:
        """Every named signal: the states, inputs and disturbances, then the others."""
        return MappingProxyType(self._model.signals)

    def matrices(self) -> Matrices:
        """Return the textbook matrices A, B1 to B3, E1 to E5 and their companions."""
        return matrices_of(self._model)

    def to_pwa(
        self, *, requirements: bool = True, max_modes: int = 1000, progress: bool = True
    ) -> list[Mode]:
        """Return the modes of the piecewise-affine system that steps as this one does.

        The modes hold within the declared bounds, which their regions do not repeat. None is empty,
        and neighbours with equal dynamics are merged where their union is convex. On a shared face
        the first mode holds, so keep their order. `from_pwa` takes up to 100 of them back.

        A mode's u is this system's inputs, followed by its disturbances, and H has a column for
        each entry of (x, u). Discrete entries appear as real ones, of which only their own values
        have a meaning. Regions part halfway between those of binaries and levels.

        Parameters
        ----------
        requirements : bool
            Whether the regions leave out the points that break a requirement. `from_pwa` then
            warns of a gap. With False they cover all of the bounds.
        max_modes : int
            More modes than this, counted before merging, are an error.
        progress : bool
            Whether a long conversion shows a progress bar.

        Raises
        ------
        ModelError
            Also for a system whose inequalities or unknowns do not determine its next state.

        Examples
        --------
        >>> import hybridmpc as hm
        >>> m = hm.Model()
        >>> x = m.state("x", bounds=(-3, 3))
        >>> m.next(x, hm.clip(2 * x, -1, 1))
        >>> sorted((mode.A.item(), mode.c.item()) for mode in m.compile().to_pwa())
        [(0.0, -1.0), (0.0, 1.0), (2.0, 0.0)]
        """
        limit = whole_number(max_modes, "max_modes", 1)
        model = self._model
        required = (model.requirements if requirements else model.determining).values()
        refuse_products(model.graph, [*model.next, *map(literal_form, required)], "MLD.to_pwa")
        if model.determining:  # Its modes are those of its inequalities.
            rules = model.requirements if requirements else model.determining
            matrices = matrices_of(replace(model, requirements=rules, margin=0.0))
            system = MLD.from_matrices(
                **vars(matrices), state_bounds=self.state_bounds, input_bounds=self.input_bounds
            )
            model, requirements = system._model, True
        return modes_of(model, requirements, limit, progress)

    def step(
        self, x: ArrayLike, u: ArrayLike | None = None, d: ArrayLike | None = None
    ) -> FloatArray:
        """Return the next state, of shape (nx,), by evaluating the equations as they were written.

        Bounds and requirements are not enforced; see `violations`. The exception is those of
        unknowns, which are solved for: where there is no solution, it raises a `ModelError`.
        """
        return np.array(self._model.evaluate(self._point(x, u, d))[: self.nx])

    def evaluate(
        self, x: ArrayLike, u: ArrayLike | None = None, d: ArrayLike | None = None
    ) -> dict[str, float | FloatArray]:
        """Return the value of every signal at this state, input and disturbance."""
        values = self._model.evaluate(self._point(x, u, d))[self.nx :]
        return {
            name: np.array(values[place]) if self.signals[name].shape else values[place.start]
            for name, place in self._model.places.items()
        }

    def violations(
        self, x: ArrayLike, u: ArrayLike | None = None, d: ArrayLike | None = None
    ) -> list[str]:
        """Return the variables that are out of bounds here, and the requirements that fail."""
        point = self._point(x, u, d)
        outside = np.flatnonzero((point < self._model.box.lower) | (point > self._model.box.upper))
        rules = zip(self._model.requirements, self._requirements_hold(point), strict=True)
        return [self._model.labels[i] for i in outside] + [
            name for name, holds in rules if not holds
        ]

    def __getitem__(self, name: str) -> Expression:
        if not isinstance(name, str) or name not in self.signals:
            raise KeyError(f"{name!r} is {not_among(name, self.signals, 'signals')}")
        forms = np.array(self._model.forms[name], dtype=object)
        return wrap(self._model.graph, forms.reshape(self.signals[name].shape))

    def __repr__(self) -> str:
        return f"MLD(states={self.nx}, inputs={self.nu}, binaries={self._binaries}, dt={self.dt:g})"

    def __str__(self) -> str:
        return self._view().text()

    def _repr_html_(self) -> str:
        return self._view().html()

    def _view(self) -> View:
        size = (
            f"each step: {self._binaries} binaries, {self._real_auxiliaries} real auxiliaries, "
            f"{self._rows} rows"
        )
        lines = [*self._model.equations, size]
        return model_view(f"MLD system, dt = {self.dt:g}", self.signals.values(), lines)

    def _point(self, x: ArrayLike, u: ArrayLike | None, d: ArrayLike | None) -> list[float]:
        states, inputs, disturbances = self._entries
        point: list[float] = states.vector(x, "x").tolist()
        for name, value, entries in (("u", u, inputs), ("d", d, disturbances)):
            if value is not None:
                point += entries.vector(value, name).tolist()
            elif entries.size:
                raise ValueError(f"{name} is missing; the system needs {', '.join(entries.labels)}")
        for place in (*self._model.levels, *self._model.integers):
            point[place] = self._model.discrete_value(place, point[place])
        return point


def compiled_model(system: MLD) -> CompiledModel:
    """Return the internal face of a system, which is all that the other layers may rely on."""
    return system._model
