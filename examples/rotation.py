"""A piecewise-affine system that turns one way on each side of an axis."""

import hybridmpc as hm

run = hm.simulate(hm.systems.rotation_mpc(), [-6, 7], steps=15)
print(run.summary())
run.plot_phase().figure.savefig("rotation.png")
