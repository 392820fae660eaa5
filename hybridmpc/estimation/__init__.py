"""Moving-horizon estimation: the state, the modes and the faults, from noisy measurements.

`_estimator` is the public class, and `_estimate` its result. `_setup` checks the options, and
`_arguments` what each call is given. `_log` runs over a table.

An update (`_compiled`) solves the MIQP of its `_window`, which `_formulate` writes down. `_modes`
reads the affine system of each step off the solution, and `_kalman` filters along those for the
next arrival cost. `_embedded` is the window as firmware solves it. docs/methods/estimation.md has
the mathematics.
"""

from hybridmpc.estimation._arguments import measurement_vector
from hybridmpc.estimation._compiled import CompiledEstimator
from hybridmpc.estimation._embedded import LIFT, EmbeddedEstimator
from hybridmpc.estimation._estimate import Estimate, vector_of
from hybridmpc.estimation._estimator import Estimator, compiled_estimator

__all__ = [
    "LIFT",
    "CompiledEstimator",
    "EmbeddedEstimator",
    "Estimate",
    "Estimator",
    "compiled_estimator",
    "measurement_vector",
    "vector_of",
]
