"""A three-level inverter follows a 50 Hz current."""

import numpy as np

import hybridmpc as hm


def current(t):
    return 30 * np.array([np.cos(100 * np.pi * t), np.sin(100 * np.pi * t)])


run = hm.simulate(hm.systems.converter_mpc(), [0, 0], steps=200, reference=current)
print(run.summary())
run.plot(["current", "switch[0]", "switch[1]", "switch[2]"]).savefig("converter.png")
