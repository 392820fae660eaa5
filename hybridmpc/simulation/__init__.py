"""Closed-loop simulation of a controller with a plant.

`_simulate` is the public function. It adapts the plant with `plants`, checks the other options as a
`scenario`, and steps a `_closed_loop`. `_sweep` does so for a grid of cases. `_observer` puts an
estimator into the loop.

The result is a `Run` (`_run`). Its data are a `RunData` (`_run_data`), which is all that
`_run_formats` (archive, CSV, python-control) sees of it.

`_control_block` offers the controller to python-control's own simulator, and `_estimator_block`
adds an estimator to it. `_signals` finds signals in the stacked vectors x, u and d.
"""

from hybridmpc.simulation._control_block import control_block
from hybridmpc.simulation._run import Run
from hybridmpc.simulation._run_data import Incident
from hybridmpc.simulation._simulate import SimulationWarning, simulate
from hybridmpc.simulation._sweep import Sweep, sweep
from hybridmpc.simulation.plants import OdePlant

__all__ = [
    "Incident",
    "OdePlant",
    "Run",
    "SimulationWarning",
    "Sweep",
    "control_block",
    "simulate",
    "sweep",
]
