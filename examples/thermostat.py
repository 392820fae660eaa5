"""An on/off heater warms a room ahead of a rise in its set point."""

import numpy as np

import hybridmpc as hm

run = hm.simulate(
    hm.systems.thermostat_mpc(),
    {"temperature": 17, "tripped": 0},
    steps=72,
    reference=lambda minutes: 18 if minutes < 120 else 21,
    disturbance=lambda minutes: 5 + 4 * np.sin(minutes / 200),
)
print(run.summary())
run.plot(["temperature", "heater", "outside"]).savefig("thermostat.png")
