"""A satellite turns with a few thruster pulses, and settles with its wheel."""

import hybridmpc as hm

run = hm.simulate(hm.systems.satellite_mpc(), [-0.5, 0, 0], steps=30)
print(run.summary())
run.plot().savefig("satellite.png")
