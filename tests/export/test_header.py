"""What the header offers firmware besides the first move."""

import subprocess

import numpy as np
import pytest

import hybridmpc as hm


def heater():
    m = hm.Model()
    x = m.state("size", bounds=(-9, 9), unit="°C */")
    power, on = m.input("power", bounds=(0, 2), unit="kW"), m.input("on", size=2, binary=True)
    m.disturbance("price", bounds=(0, 5))
    m.next(x, 0.9 * x + 0.5 * power + on[0] - on[1])
    weights = {"size": hm.InfNorm(2), "power": (hm.Linear("price"), 0.3), "on": hm.OneNorm(0.1)}
    options = {
        "track": "size",
        "preview": "price",
        "min_up": {"on": 3},
        "move_weights": {"power": 1},
    }
    return hm.MPC(m.compile(), 4, weights=weights, terminal_cost=1, **options)


def test_the_plan_and_its_cost_are_those_of_python(tmp_path):
    mpc, rng = heater(), np.random.default_rng(0)
    with hm.export_c(mpc, tmp_path, name="h", plan=True).on_host() as target:
        for _ in range(20):
            given = {"reference": rng.uniform(-4, 4), "disturbance": rng.uniform(0, 5, 4)}
            given["previous_input"] = [rng.uniform(0, 2), *rng.integers(2, size=2)]
            plan = mpc.solve(state := [rng.uniform(-4, 4)], **given)
            reply = target.solve(mpc.theta(state, **given))
            assert reply.cost == pytest.approx(plan.cost)
            assert reply.inputs == pytest.approx(plan.inputs, abs=1e-6)
            assert (reply.out == reply.inputs[:, 0]).all()


def test_named_places_and_recorded_inputs_build_the_theta_of_python(tmp_path):
    mpc = heater()
    hm.export_c(mpc, tmp_path, name="h", plan=True, max_instructions=10**9, check=False)
    assert "#define H_OUT_POWER 0 /* in kW */" in (tmp_path / "h.h").read_text()
    (tmp_path / "main.c").write_text("""#include <stdio.h>
        #include "h.h"
        int main(void) {
            h_real theta[H_THETA_SIZE] = {0}, applied[H_OUT_SIZE];
            theta[H_THETA_SIZE_2] = 7;
            theta[H_THETA_REFERENCE_SIZE] = 3;
            for (int k = 0; k < 5; k++) {
                theta[H_THETA_PRICE + k] = 0.5 * k;
                applied[H_OUT_POWER] = 0.25 * k;
                applied[H_OUT_ON] = k % 2;
                applied[H_OUT_ON + 1] = k > 3;
                h_record_input(theta, applied);
            }
            for (int k = 0; k < H_THETA_SIZE; k++) printf("%g ", theta[k]);
        }""")
    strict = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-O2"]
    subprocess.run(["cc", *strict, "main.c", "h.c", "-lm"], cwd=tmp_path, check=True)
    printed = subprocess.run([tmp_path / "a.out"], capture_output=True, check=True).stdout
    k = np.arange(5)
    given = {"disturbance": 0.5 * k, "previous_input": [0.25 * k, k % 2, k > 3]}
    assert [*map(float, printed.split())] == mpc.theta([7], reference=3, **given).tolist()


def test_a_warm_start_adds_no_work_to_any_step_of_the_recovery(pendulum, tmp_path):
    export = hm.export_c(pendulum, tmp_path, name="p", warm_start=True, check=False)
    with export.on_host() as target:
        task = {"steps": 30, "events": {20: {"x_dot": -0.7}}}
        cold, warm = (hm.simulate(target, [0, 0, -1, 0], **task, warm_start=w) for w in (0, 1))
    assert warm.states == pytest.approx(cold.states)
    assert (warm.iterations <= cold.iterations).all()
