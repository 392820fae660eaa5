"""The MIQP of a window, with every noise as a variable in units of its standard deviation.

    minimize    |e|² + Σ |w(k)|² + Σ |v(k)|² + the costs of the changes of binary disturbances
    subject to  ξ(0) = prior + L e
                ξ(k+1) = f(ξ(k), u(k), d(k)) + G w(k)
                y(k) = h(ξ(k), u(k), d(k)) + V v(k)

No covariance is inverted, so any may be singular, and H is the same whatever the units are.
θ is the prior, and then a *sample* (y, d, u) for each step, oldest first.
"""

from typing import NamedTuple

import numpy as np

from hybridmpc._arrays import FloatArray, IndexArray
from hybridmpc.estimation._setup import Setup
from hybridmpc.horizon import (
    AffineVector,
    Block,
    Origin,
    Penalty,
    ProcessNoise,
    SignalSelection,
    ThetaLayout,
    UnrolledModel,
    unroll,
)
from hybridmpc.modeling import Polarity, StageUses

# The kinds of `Origin` of the first and the last equation above.
ARRIVAL, MEASUREMENT = "arrival", "measurement"


class Formulation(NamedTuple):
    """The unrolled window, and the program's columns of some of its variables."""

    trajectory: UnrolledModel
    estimated: IndexArray  # [step, entry of ξ]
    arrival: IndexArray  # e
    gaps: IndexArray  # for each measurement's row in turn, a free variable that no row reads yet


def formulate(
    setup: Setup,
    steps: int,
    root: FloatArray | None = None,
    *,
    limit: float,
    is_open: bool,
    gaps: bool = False,
    precision: str = "double",
) -> Formulation:
    """Return a window of `steps` + 1 samples.

    Without `root`, the rows lack L. The last input counts only if the window `is_open`. If it is
    not, the last step leaves out the measured entries that depend on it. No noise exceeds
    `limit` standard deviations, which keeps the solver's units for it near its true size.
    """
    model, size = setup.model, len(setup.places)
    sample = [
        _block(setup, "measurement", setup.measured_places),
        _block(setup, "disturbance", setup.known_places),
        _block(setup, "input", np.arange(model.inputs.start, model.inputs.stop)),
    ]
    layout = ThetaLayout(model, [_block(setup, "prior", setup.places), *sample * (steps + 1)])

    def sensors(step: int) -> IndexArray:
        return np.flatnonzero(~setup.deferred | (is_open or step < steps))

    def uses(step: int) -> StageUses:
        places = setup.measured_places[sensors(step)].tolist()
        rules = {
            name: rule
            for name, rule in setup.rules.items()
            if is_open or step < steps or not model.graph.reads_input([rule])
        }
        return StageUses(dict.fromkeys(places, Polarity.EXACT), rules)

    noise = np.zeros((size, setup.process_root.shape[1]))
    noise[setup.gaussian] = setup.process_root
    trajectory = unroll(
        model,
        steps,
        layout,
        uses,
        precision=precision,
        open_end=is_open,
        varying=True,
        noise=ProcessNoise(noise[: setup.nx], limit),
    )
    program = trajectory.program
    estimated = np.array([columns[stage_positions(setup)] for columns in trajectory.columns])

    arrival = program.add_free_variables(size, 0, limit)
    offset = AffineVector.of(estimated[0]) - AffineVector.of(
        layout.columns("prior", setup.places, 0)
    )
    if root is not None:
        offset -= AffineVector(root, arrival)
    program.constrain(offset, 0.0, 0.0, Origin(0, ARRIVAL))
    program.squares.append(AffineVector.of(arrival))

    drifting, faults = (own[own >= setup.nx] for own in (setup.gaussian, setup.binary))
    costs = np.diag(setup.change_costs[setup.binary >= setup.nx])
    for step, w in enumerate(trajectory.noises):
        program.squares.append(AffineVector.of(w))
        change = AffineVector.of(estimated[step + 1]) - AffineVector.of(estimated[step])
        program.constrain((change - AffineVector(noise, w))[drifting], 0.0, 0.0, Origin(step + 1))
        if len(faults):
            program.penalize(change[faults], Penalty("sum", costs))

    rows = 0
    for step, stage in enumerate(trajectory.stages):
        chosen = sensors(step)
        places, V = setup.measured_places[chosen], setup.measurement_root[chosen]
        V = V[:, V.any(axis=0)]
        v = program.add_free_variables(V.shape[1], step, limit)
        reading = trajectory.affine(stage.signals[places], step) + AffineVector(V, v)
        error = reading - AffineVector.of(layout.columns("measurement", places, step))
        origins = [Origin(step, MEASUREMENT, model.labels[place]) for place in places.tolist()]
        program.constrain(error, 0.0, 0.0, origins)
        program.squares.append(AffineVector.of(v))
        rows += len(chosen)
    return Formulation(trajectory, estimated, arrival, program.add_free_variables(rows * gaps, 0))


def stage_positions(setup: Setup) -> IndexArray:
    """Return where ξ is in a stage's v = (1, x, d, w)."""
    return 1 + np.where(setup.is_state, setup.places, setup.places - setup.inputs.size)


def _block(setup: Setup, kind: str, places: IndexArray) -> Block:
    labels = tuple(setup.model.labels[place] for place in places.tolist())
    free = np.full(len(places), np.inf)
    return Block(kind, SignalSelection(kind, kind, places, labels, -free, free))
