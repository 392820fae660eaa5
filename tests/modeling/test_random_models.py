import os
from collections import Counter

import numpy as np
import pytest
from support.model_families import FAMILIES
from support.random_controllers import check
from support.random_models import LEVELS, random_model

import hybridmpc as hm

HORIZON = 2
SEEDS = int(os.environ.get("MODEL_SEEDS", "15"))  # Of each family. Raise it for a campaign.


@pytest.mark.parametrize("seed", range(40))
def test_the_miqp_admits_exactly_the_trajectories_of_step(seed):
    system, step, holds = random_model(seed)
    rng = np.random.default_rng(seed)
    price = rng.normal(size=3)
    # Pushing the last state both ways would expose any freedom that the rows leave.
    controllers = [
        hm.MPC(system, HORIZON, terminal_cost=hm.Linear(sign * price), preview=True)
        for sign in (1, -1)
    ]
    for _ in range(25):
        moves = np.array(
            [
                rng.uniform(-1, 1, HORIZON),
                rng.integers(2, size=HORIZON),
                rng.choice(LEVELS, HORIZON),
            ]
        )
        states, allowed = [[rng.uniform(-2.5, 2.5), rng.uniform(-3, 1.5), rng.integers(2)]], True
        for move in moves.T:
            allowed &= holds(states[-1], move)
            states.append(step(states[-1], move))
            assert system.step(states[-2], move, move) == pytest.approx(states[-1], abs=1e-12)
            allowed &= -2 <= states[-1][0] <= 2 and -3 <= states[-1][1] <= 1.5
        for mpc in controllers:
            plan = mpc.solve(states[0], disturbance=moves)
            assert plan.status == ("optimal" if allowed else "infeasible")
            if allowed:
                assert plan.states == pytest.approx(np.transpose(states), abs=1e-6)


@pytest.mark.parametrize("first", range(0, SEEDS, 5))
@pytest.mark.parametrize("family", [*FAMILIES, "dwell_times"])
def test_plans_are_those_of_the_twin(family, first):
    done = Counter()
    for seed in range(first, first + 5):
        print(f"check({family!r}, {seed})")
        done += check(family, seed)
    assert done["allowed"]
    assert done["refused"]


def test_a_comparison_of_very_many_discrete_values_compiles():
    """Listing the 2^24 values of this sum would take minutes."""
    m, weights = hm.Model(), np.random.default_rng(0).uniform(size=(2, 12))
    bits, picks = m.input("bits", size=24, binary=True), m.input("picks", size=2, binary=True)
    parts = [hm.where(picks[k], weights[k] @ bits[12 * k : 12 * k + 12], 0) for k in (0, 1)]
    m.next(m.state("full", binary=True), parts[0] + parts[1] >= weights.sum() - 1e-3)
    system = m.compile()
    assert [system.step([0], [1] * 25 + [last])[0] for last in (0, 1)] == [0, 1]
