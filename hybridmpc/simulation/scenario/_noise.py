"""Process and measurement noise, drawn for a whole run at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hybridmpc._arrays import FloatArray
from hybridmpc._checks import check_call
from hybridmpc._noise import covariance_root
from hybridmpc.estimation import measurement_vector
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
            draw, called = noise(generator), f"{argument}(rng)"
            gaps = np.zeros(layout.size, np.bool_)
            if layout.noun == "signal" and _has_nan(draw):  # An estimator's sample drops out.
                gaps = np.isnan(draw := measurement_vector(layout.names, draw, called))
                draw = np.where(gaps, 0, draw)
            entries = layout.increments(draw, called)
            row[list(entries)] = list(entries.values())
            row[gaps] = np.nan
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


def _has_nan(draw: Any) -> bool:
    parts = map(np.asarray, draw.values() if isinstance(draw, Mapping) else [draw])
    return any(part.dtype.kind == "f" and np.isnan(part).any() for part in parts)
