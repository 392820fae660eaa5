"""Seeded random hybrid models, each with a twin in plain Python."""

import operator

import numpy as np

import hybridmpc as hm

LEVELS = [-1.0, 0.0, 2.0]


class _Maker:
    """A term is a pair: the model's expression, and a function of a dict of values."""

    def __init__(self, rng, model):
        self.rng = rng

        def leaves(*names):
            return [(model[name], operator.itemgetter(name)) for name in names]

        self.reals, self.truths = leaves("x", "y", "u", "gear"), leaves("b", "on")
        self.gear = self.reals[-1]

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def affine(self):
        (a, f), (b, g) = self.pick(self.reals), self.pick(self.reals)
        p, q, c = self.rng.uniform(-1, 1, 3).tolist()
        return p * a + q * b + c / 2, lambda v: p * f(v) + q * g(v) + c / 2

    def real(self, depth):
        if depth == 0:
            return self.affine()
        (a, f), (b, g) = self.real(depth - 1), self.real(self.rng.integers(depth))
        c, h = self.truth(depth - 1)
        points, values = np.sort(self.rng.uniform(-2, 2, 3)), self.rng.uniform(-1, 1, 3)
        term = self.pick(
            [
                (hm.where(c, a, b), lambda v: f(v) if h(v) else g(v)),
                (hm.maximum(a, b), lambda v: max(f(v), g(v))),
                (hm.minimum(a, b, 0.3), lambda v: min(f(v), g(v), 0.3)),
                (abs(a) - b, lambda v: abs(f(v)) - g(v)),
                (hm.clip(a, -0.4, 0.6), lambda v: min(max(f(v), -0.4), 0.6)),
                (c * a + b, lambda v: h(v) * f(v) + g(v)),
                (0.4 * self.gear[0] * a, lambda v: 0.4 * v["gear"] * f(v)),
                (hm.interpolate(a, points, values), lambda v: np.interp(f(v), points, values)),
                (hm.where(c, 0.5, -0.2) + a, lambda v: (0.5 if h(v) else -0.2) + f(v)),
            ]
        )
        self.reals.append(term)  # Later terms then share it.
        return term

    def truth(self, depth):
        if depth == 0 and self.rng.random() < 0.4:
            return self.pick(self.truths)
        if depth == 0 or self.rng.random() < 0.3:
            (a, f), level = self.real(depth), self.rng.uniform(-0.5, 0.5)
            test = self.pick([operator.ge, operator.gt, operator.le, operator.lt])
            term = test(a, level), lambda v: test(f(v), level)
        else:
            (a, f), (b, g), (c, h) = (self.truth(self.rng.integers(depth)) for _ in range(3))
            term = self.pick(
                [
                    (a & ~b, lambda v: f(v) and not g(v)),
                    (a | b | c, lambda v: f(v) or g(v) or h(v)),
                    (a ^ b, lambda v: bool(f(v)) != bool(g(v))),
                    (hm.implies(a, b & c), lambda v: not f(v) or (g(v) and h(v))),
                    (hm.iff(a, b), lambda v: bool(f(v)) == bool(g(v))),
                    (hm.count(a, b, c) >= 2, lambda v: sum(bool(k(v)) for k in (f, g, h)) >= 2),
                    (hm.count(a, b, c) < 2, lambda v: sum(bool(k(v)) for k in (f, g, h)) < 2),
                    (hm.where(a, b, c), lambda v: g(v) if f(v) else h(v)),
                ]
            )
        self.truths.append(term)
        return term


def random_model(seed):
    """Return a system, its step in plain Python, and whether its requirement holds at a point.

    The disturbance "wanted" pins the inputs, so that a plan can only follow one trajectory.
    """
    m = hm.Model()
    x, y, b = (
        m.state("x", bounds=(-2, 2)),
        m.state("y", bounds=(-3, 1.5)),
        m.state("b", binary=True),
    )
    u, on = m.input("u", bounds=(-1, 1)), m.input("on", binary=True)
    gear = m.input("gear", levels=LEVELS)
    m.require(m.disturbance("wanted", size=3, bounds=(-1, 2)) == [u, on, gear])
    maker = _Maker(np.random.default_rng(seed), m)
    terms = [maker.real(2), maker.real(2), maker.truth(2)]
    for state, (expression, _) in zip((x, y, b), terms, strict=True):
        m.next(state, expression)
    rule, holds = maker.truth(2)
    # Reading an input puts the whole requirement at steps 0 to N - 1.
    m.require(rule | (u >= 0.5))

    def values(state, move):
        return dict(zip(("x", "y", "b", "u", "on", "gear"), [*state, *move], strict=True))

    return (
        m.compile(),
        lambda state, move: [float(twin(values(state, move))) for _, twin in terms],
        lambda state, move: bool(holds(values(state, move))) or move[0] >= 0.5,
    )
