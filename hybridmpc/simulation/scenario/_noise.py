"""Process and measurement noise, drawn for a whole run at once."""

from typing import Any

import numpy as np

from hybridmpc._arrays import FloatArray
from hybridmpc._checks import check_call
from hybridmpc._noise import covariance_root
from hybridmpc.simulation.scenario._named_values import StateLayout


def draw_noise(
    noise: Any, argument: str, layout: StateLayout, steps: int, seed: np.random.SeedSequence
) -> FloatArray:
    """Return one draw a step, in shape ``(steps, layout.size)``.

    With the same seed, a longer run begins with the same draws.
    """
    generator = np.random.default_rng(seed)
    if callable(noise):
        check_call(noise, argument, "rng")
        table = np.zeros((steps, layout.size))
        for row in table:
            entries = layout.increments(noise(generator), f"{argument}(rng)")
            row[list(entries)] = list(entries.values())
        return table
    real = ~(layout.binary | layout.integer)
    root, _ = covariance_root(noise, argument, layout.names, real, layout.measured)
    for index in np.flatnonzero(layout.integer & root.any(axis=0)).tolist():
        raise ValueError(
            f"{argument} would add a fraction to the integer {layout.noun} "
            f"{layout.labels[index]!r}; leave it out, or give a function of rng that draws whole "
            "numbers"
        )
    layout.increments(np.abs(root).max(axis=0) * layout.binary, argument)  # Refuses any.
    return generator.standard_normal((steps, layout.size)) @ root
