"""Close the loop between the Python plant and an emulated Cortex-M4, over its serial port.

It needs arm-none-eabi-gcc, newlib and qemu-system-arm.
"""

import numpy as np

import hybridmpc as hm

mpc = hm.systems.pendulum_mpc()
export = hm.export_c(mpc, "firmware", name="pendulum", precision="single")
print(export.footprint())

x, counts = np.array([0, 0, -1.0, 0]), []
with export.on_board() as board:
    for step in range(50):
        reply = board.solve(x)
        if reply.status != "optimal":
            raise SystemExit(f"step {step} ended {reply.status}")
        counts.append(reply.instructions)
        x = mpc.system.step(x, reply.out)
print(f"final state {x.round(3)}; at most {max(counts):,} emulated instructions a step")
