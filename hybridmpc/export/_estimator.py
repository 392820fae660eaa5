"""An estimator as one more MIQP to export, and the layer of C that keeps its window."""

from dataclasses import replace
from typing import Any

import numpy as np

from hybridmpc._arrays import FloatArray
from hybridmpc.estimation import LIFT, EmbeddedEstimator, Estimator, compiled_estimator
from hybridmpc.export._c_syntax import Numbers
from hybridmpc.export._check import ReferenceSolver
from hybridmpc.export._names import as_macros
from hybridmpc.export._problem import CWriter, ExportedProblem
from hybridmpc.solver import Solution


class ExportedWindow:
    """What the templates ``estimator.*`` read.

    Attributes
    ----------
    estimator : Estimator
    embedded : EmbeddedEstimator
    names, measured, known, inputs : tuple of str
        The labels of an estimate, and of the three parts of a sample.
    macros : dict of int
        The place of each of those entries.
    binary : list of int
        The binary entries of an estimate.
    rest : ndarray
        A valid input, for the steps whose own is not known yet.
    assignments, predictions
        The C variables, and the expression of each next state, for an update that fails. A model
        with unknowns has none, and holds its estimate.
    """

    def __init__(self, estimator: Estimator, arrival: Any, numbers: Numbers) -> None:
        self.estimator, self.horizon, self.lift = estimator, estimator.horizon, LIFT
        self.embedded = EmbeddedEstimator(compiled_estimator(estimator), arrival, numbers.precision)
        setup, model = self.embedded.setup, self.embedded.setup.model
        self.names, self.measured = estimator.names, estimator.measured
        self.known, self.inputs = setup.known.labels, setup.inputs.labels
        vectors = {"MEASUREMENT": self.measured, "INPUT": self.inputs, "DISTURBANCE": self.known}
        entries = [
            (f"{vector}_{label}", k)
            for vector, labels in (vectors | {"ESTIMATE": self.names}).items()
            for k, label in enumerate(labels)
        ]
        macros = as_macros(name for name, _ in entries)
        self.macros = {macro: k for macro, (_, k) in zip(macros, entries, strict=True)}
        self.binary, self.rest = setup.binary.tolist(), self.embedded.rest[model.inputs]

        sources = [f"last[{k}]" for k in range(len(self.names))]
        sources += [f"given[{k}]" for k in range(len(self.known) + len(self.inputs))]
        places = [*setup.places, *setup.known_places, *range(model.inputs.start, model.inputs.stop)]
        read = {model.variables[place]: text for place, text in zip(places, sources, strict=True)}
        writer, following = CWriter(model, numbers), () if model.unknowns else model.next
        nodes = model.graph.reachable(index for form in following for index in form.terms)
        self.assignments = {f"n{index}": read.get(index) or writer.node(index) for index in nodes}
        self.predictions = [*map(writer.sum, following)]

    def problem(self, bare: ExportedProblem) -> ExportedProblem:
        """Return the export of the MIQP, with the estimate at each step as its outputs."""
        embedded, steps = self.embedded, range(self.horizon + 1)
        setup, model = embedded.setup, embedded.setup.model
        places = np.tile(setup.places, len(steps)).tolist()
        given = [*setup.known_places.tolist(), *range(model.inputs.start, model.inputs.stop)]
        sample = [-1] * len(self.measured) + given
        thetas = [-1] * len(self.names) + sample * len(steps)
        is_binary = [place >= 0 and model.signal_at[place].binary for place in thetas]
        bounds = np.transpose(model.box)[places].tolist()
        return replace(
            bare,
            theta_names=embedded.theta_names,
            output_names=tuple(f"{name} at step {k}" for k in steps for name in self.names),
            output_map=embedded.estimates[None],
            output_bounds=[(lower, upper) for lower, upper in bounds],
            output_levels={k: model.levels[p] for k, p in enumerate(places) if p in model.levels},
            integer_outputs=[k for k, place in enumerate(places) if place in model.integers],
            guards=embedded.guards,
            binary_thetas=np.flatnonzero(is_binary).tolist(),
            integer_thetas=[k for k, place in enumerate(thetas) if place in model.integers],
            theta_sizes=[1.0] * len(thetas) + [0.0] * (len(embedded.theta_names) - len(thetas)),
        )


class WindowReference(ReferenceSolver):
    """Python's own solve of a window, at θ that the model can give."""

    def __init__(self, window: ExportedWindow) -> None:
        embedded = self._embedded = window.embedded
        super().__init__(embedded.problem)
        self._to_out = embedded.estimates
        self.scales = np.tile(np.where((s := embedded.setup.spreads) > 0, s, 1), window.horizon + 1)

    def box_samples(self, count: int, seed: int) -> list[FloatArray]:
        return list(self._embedded.samples(count, seed))

    def solve(self, theta: FloatArray) -> tuple[Solution, FloatArray | None] | None:
        if (answer := super().solve(theta)) is None or answer[0].x is None:
            return answer
        return answer[0], self._outputs_at(theta, answer[0].x)
