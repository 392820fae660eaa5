"""Run an estimator and a controller on one emulated Cortex-M4, with only x and phi measured.

It needs arm-none-eabi-gcc, newlib and qemu-system-arm.
"""

import hybridmpc as hm

mpc = hm.systems.pendulum_mpc()
noise = {"process_noise": 1e-4, "measurement_noise": 1e-4}
estimator = hm.Estimator(mpc.system, ["x", "phi"], horizon=2, **noise)
controller = hm.export_c(mpc, "firmware", name="control", precision="single")
observer = hm.export_c(estimator, "firmware", name="observe", precision="single")
print("controller:", controller.footprint())
print("estimator: ", observer.footprint())

with controller.on_board(estimator=observer) as board:
    run = hm.simulate(board, [0, 0, -0.98, 0], 50, estimator=board, measurement_noise=1e-4)
print(run.summary())
print(
    f"both: at most {(run.instructions + run.estimator_instructions).max():,} instructions a step"
)
