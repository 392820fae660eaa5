"""The pendulum between two walls, with 80 binaries and an invariant terminal set."""

import hybridmpc as hm

run = hm.simulate(hm.systems.two_walls_mpc(), [0, 0, 1, 0], steps=80)
print(run.summary())
run.plot(["x", "phi", "F", "right_force"]).savefig("two_walls.png")
