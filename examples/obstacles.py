"""A point mass finds its way round two boxes."""

import hybridmpc as hm

run = hm.simulate(hm.systems.obstacles_mpc(), [9, 8, 0, 0], steps=20)
print(run.summary())
run.plot_phase().figure.savefig("obstacles.png")
