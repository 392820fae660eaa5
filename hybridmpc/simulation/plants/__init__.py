"""Every kind of plant that `simulate` takes, as one step function.

- `_plant`: that interface, `Plant`, and the checks that the adapters share.
- `_adapt`: `as_plant`, which chooses the adapter, and the adapters for an MLD and for a function.
- `_ode`: `OdePlant`, integrated between samples.
- `_python_control`: a python-control system.
"""

from hybridmpc.simulation.plants._adapt import as_plant, sensors_of
from hybridmpc.simulation.plants._ode import IntegrationFailure, OdePlant
from hybridmpc.simulation.plants._plant import Plant, Sensor, Vector, check_period

__all__ = [
    "IntegrationFailure",
    "OdePlant",
    "Plant",
    "Sensor",
    "Vector",
    "as_plant",
    "check_period",
    "sensors_of",
]
