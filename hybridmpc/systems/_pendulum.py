"""A pole on a cart, whose tip can lean on soft walls."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hybridmpc._arrays import FloatArray
from hybridmpc._checks import positive, whole_number
from hybridmpc.modeling import MLD, Model, contact
from hybridmpc.mpc import MPC
from hybridmpc.simulation import OdePlant, Run

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes

# The name of each wall's force, and the direction in which that wall pushes the tip.
_WALLS = {1: {"contact_force": 1.0}, 2: {"left_force": 1.0, "right_force": -1.0}}


@dataclass(frozen=True)
class _CartPole:
    cart_mass: float = 1.0
    pole_mass: float = 1.0
    length: float = 1.0
    gravity: float = 10.0
    wall_distance: float = 0.5
    stiffness: float = 100.0
    damping: float = 10.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            positive(value, name, zero=name in ("damping", "gravity"))

    def model(self, walls: int, dt: float, max_force: float) -> Model:
        """Return the model that is linear about the upright pole."""
        m, reach = Model(dt), positive(max_force, "max_force")
        x = m.state("x", bounds=(-self.wall_distance, self.wall_distance), unit="m")
        phi = m.state("phi", bounds=(-math.pi / 10, math.pi / 10), unit="rad")
        x_dot = m.state("x_dot", bounds=(-1, 1), unit="m/s")
        phi_dot = m.state("phi_dot", bounds=(-1, 1), unit="rad/s")
        F = m.input("F", bounds=(-reach, reach), unit="N")

        tip, tip_speed = x - self.length * phi, x_dot - self.length * phi_dot
        push: Any = 0
        for name, side in _WALLS[walls].items():
            depth, rate = -side * tip - self.wall_distance, -side * tip_speed
            force = contact(depth, rate, stiffness=self.stiffness, damping=self.damping)
            push = push + side * m.aux(name, force, unit="N")
        acceleration = (self.pole_mass * self.gravity * phi + F) / self.cart_mass
        m.derivative(x, x_dot)
        m.derivative(phi, phi_dot)
        m.derivative(x_dot, acceleration)
        m.derivative(
            phi_dot, (acceleration + self.gravity * phi - push / self.pole_mass) / self.length
        )
        return m

    def force(self, side: float, state: FloatArray) -> float:
        """Return a wall's force on the tip of the nonlinear pole."""
        x, phi, x_dot, phi_dot = state.tolist()
        depth = -side * (x - self.length * math.sin(phi)) - self.wall_distance
        rate = -side * (x_dot - self.length * math.cos(phi) * phi_dot)
        return max(self.stiffness * depth + self.damping * rate, 0.0) if depth >= 0 else 0.0

    def derivative(self, walls: int, state: FloatArray, u: FloatArray) -> list[float]:
        """Return the rates from Lagrange's equations, with point masses at the cart and the tip."""
        _, phi, x_dot, phi_dot = state.tolist()
        push = sum(side * self.force(side, state) for side in _WALLS[walls].values())
        sin, cos, mass = math.sin(phi), math.cos(phi), self.pole_mass
        along_pole = mass * (self.gravity * cos - self.length * phi_dot**2) + push * sin
        acceleration = (u[0] + along_pole * sin) / (self.cart_mass + mass * sin**2)
        turning = ((acceleration - push / mass) * cos + self.gravity * sin) / self.length
        return [x_dot, phi_dot, acceleration, turning]


def pendulum(
    *,
    cart_mass: float = 1.0,
    pole_mass: float = 1.0,
    length: float = 1.0,
    gravity: float = 10.0,
    wall_distance: float = 0.5,
    stiffness: float = 100.0,
    damping: float = 10.0,
    max_force: float = 1.0,
    dt: float = 0.1,
) -> MLD:
    """Return the inverted pendulum on a cart, with a soft wall on its left. Units are SI.

    The states are "x", "phi", "x_dot" and "phi_dot", the input is "F", and the wall pushes with
    "contact_force". From Arnström and Axehill, "BnB-DAQP: A Mixed-Integer QP Solver for Embedded
    Applications", IFAC World Congress, 2023.
    """
    physics = _CartPole(cart_mass, pole_mass, length, gravity, wall_distance, stiffness, damping)
    return physics.model(1, dt, max_force).compile()


def pendulum_mpc(system: MLD | None = None, horizon: int = 6, **options: Any) -> MPC:
    """Return the published controller for `pendulum`. It recovers from ``[0, 0, -1, 0]``."""
    defaults: dict[str, Any] = {
        "Q": 1,
        "R": 1,
        "weights": {"contact_force": 1e-4},
        "terminal_cost": "lqr",
    }
    return MPC(system or pendulum(), horizon, **(defaults | options))


def two_walls(*, max_force: float = 1.0, dt: float = 0.05, **physics: float) -> MLD:
    """Return the pendulum between two walls, sampled by forward Euler.

    It takes the parameters of `pendulum`. The walls push with "left_force" and "right_force". From
    Marcucci and Tedrake, "Warm Start of Mixed-Integer Programs for Model Predictive Control of
    Hybrid Systems", IEEE Transactions on Automatic Control, 2020.
    """
    return _CartPole(**physics).model(2, dt, max_force).compile(method="euler")


def two_walls_mpc(system: MLD | None = None, horizon: int = 20, **options: Any) -> MPC:
    """Return a controller for `two_walls`. It recovers from ``[0, 0, 1, 0]``.

    Its plans end in the LQR's maximal invariant set, which takes a horizon of about a second.
    """
    defaults: dict[str, Any] = {"Q": 1, "R": 1, "terminal_cost": "lqr", "terminal_set": "lqr"}
    return MPC(system or two_walls(), horizon, **(defaults | options))


def cart_pole(*, walls: int = 1, **physics: float) -> OdePlant:
    """Return the nonlinear plant that `pendulum`, or with ``walls=2`` `two_walls`, approximates.

    It takes the physical parameters of `pendulum`. The tip is at ``(x - l sin φ, l cos φ)``, and
    the walls act in continuous time. A run records their mean force over each sample.
    """
    pole, walls = _CartPole(**physics), whole_number(walls, "walls", 1, 2)
    return OdePlant(
        lambda t, x, u: np.array(pole.derivative(walls, x, u)),
        averages={
            name: lambda t, x, u, side=side: pole.force(side, x)
            for name, side in _WALLS[walls].items()
        },
        max_step=0.2 * math.sqrt(pole.pole_mass / pole.stiffness),
    )


def animate(
    run: Run, *, length: float = 1.0, wall_distance: float = 0.5, ax: Axes | None = None
) -> FuncAnimation:
    """Return an animation of a run of `pendulum` or `two_walls`, in real time.

    It plays in a notebook, and ``animation.save("run.gif", writer="pillow")`` saves it.
    """
    from hybridmpc.systems._animation import animation

    return animation(run, positive(length, "length"), positive(wall_distance, "wall_distance"), ax)
