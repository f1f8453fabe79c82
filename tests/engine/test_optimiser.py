"""The optimiser on plain functions with known minima. It is given no model, data or kernel."""

import logging
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

from mrlik.engine.objective import Value
from mrlik.engine.optimise import maximise
from mrlik.engine.quadratic import Quadratic


@dataclass
class Function:
    """An `Objective` from one function that gives a value, a gradient and a Hessian."""

    derivatives: object
    hessian_cost: float = 0.0
    needs_barrier: bool = False
    sample = None
    hessians = 0

    @property
    def space(self):
        return SimpleNamespace(
            start=np.zeros(2), needs_barrier=self.needs_barrier, step_length=lambda step: np.abs(step).max()
        )

    def value(self, theta, barrier=0.0):
        """The constraint, if there is one, is theta[0] < 1."""
        value, gradient, _ = self.derivatives(*theta)
        if not self.needs_barrier:
            return Value(value, np.array(gradient), -value, True)
        slack = 1 - theta[0]
        if slack <= 0:
            return Value(np.inf, np.array(gradient), -value, False)
        return Value(value - barrier * np.log(slack), np.add(gradient, [barrier / slack, 0]), -value, True)

    def hessian(self, theta, barrier=0.0):
        self.hessians += 1
        of_barrier = barrier / (1 - theta[0]) ** 2 if self.needs_barrier else 0
        return np.array(self.derivatives(*theta)[2]) + np.diag([of_barrier, 0])


def rosenbrock(x, y):
    gradient = [-2 * (1 - x) - 400 * x * (y - x**2), 200 * (y - x**2)]
    return (
        (1 - x) ** 2 + 100 * (y - x**2) ** 2,
        gradient,
        [[2 - 400 * y + 1200 * x**2, -400 * x], [-400 * x, 200]],
    )


def bowl(x, y):
    return (x - 3) ** 2 + (y - 2) ** 2, [2 * (x - 3), 2 * (y - 2)], [[2, 0], [0, 2]]


def test_it_follows_a_curved_valley_and_spares_a_costly_hessian():
    cheap, costly = Function(rosenbrock), Function(rosenbrock, hessian_cost=1e9)
    for function in (cheap, costly):
        optimum = maximise(function, np.array([-1.2, 1.0]))
        assert optimum.converged
        np.testing.assert_allclose(optimum.theta, [1, 1], atol=1e-6)
        np.testing.assert_allclose(optimum.hessian, rosenbrock(1, 1)[2], rtol=1e-3)
    assert costly.hessians < cheap.hessians / 2


def test_cheap_steps_do_not_use_up_those_of_a_model_with_many_betas():
    size, evaluated = 200, []

    def value(theta, barrier=0.0):
        evaluated.append(theta)
        return Value(rosen(theta), rosen_der(theta), -rosen(theta), True)

    space = SimpleNamespace(
        start=np.zeros(size), needs_barrier=False, step_length=lambda step: abs(step).max()
    )
    objective = SimpleNamespace(
        space=space, sample=None, hessian_cost=1e10, value=value, hessian=lambda theta, _: rosen_hess(theta)
    )
    optimum = maximise(objective, np.zeros(size))
    assert len(evaluated) > 600
    assert optimum.converged
    np.testing.assert_allclose(optimum.theta, 1, atol=1e-5)


def test_it_leaves_a_saddle_where_the_gradient_is_zero():
    def two_wells(x, y):
        return (x**2 - 1) ** 2 + y**2, [4 * x * (x**2 - 1), 2 * y], [[12 * x**2 - 4, 0], [0, 2]]

    optimum = maximise(Function(two_wells), np.zeros(2))
    assert optimum.converged
    np.testing.assert_allclose(np.abs(optimum.theta), [1, 0], atol=1e-6)


def test_it_runs_on_to_a_boundary_in_few_steps():
    def decay(x, y):
        return np.exp(-x) + y**2, [-np.exp(-x), 2 * y], [[np.exp(-x), 0], [0, 2]]

    function = Function(decay)
    optimum = maximise(function, np.array([0.0, 1.0]))
    assert optimum.converged and optimum.loglik > -1e-8
    assert function.hessians < optimum.theta[0] / 2  # plain Newton steps would each be 1 long


def test_it_stops_anywhere_on_a_ridge():
    def ridge(x, y):
        return (x + y - 1) ** 2, [2 * (x + y - 1)] * 2, [[2, 2], [2, 2]]

    optimum = maximise(Function(ridge), np.array([3.0, 2.0]))
    assert optimum.converged
    assert optimum.theta.sum() == pytest.approx(1)


def test_a_barrier_holds_it_just_inside_a_constraint():
    optimum = maximise(Function(bowl, needs_barrier=True), np.zeros(2))
    assert optimum.converged and optimum.theta[0] < 1
    np.testing.assert_allclose(optimum.theta, [1, 2], atol=1e-6)


@pytest.mark.parametrize("size", [2, 40])
def test_an_update_meets_the_secant_condition_and_stays_positive_definite(size):
    rng = np.random.default_rng(0)
    step, gradient = rng.normal(size=(2, size))
    quadratic = Quadratic.of(np.diag(np.linspace(-1, 2, size) + 0.01), np.zeros(size), 1e-8)
    change = 3 * step + 0.1 * gradient
    np.testing.assert_allclose(quadratic.after(step, change).step(), -step)
    assert quadratic.after(step, -change).gain > 0


def test_updates_equal_those_of_the_whole_matrix_but_seldom_decompose_it(monkeypatch):
    size, rng = 80, np.random.default_rng(1)
    root = rng.normal(size=(size, 4 * size))
    true, hessian, gradient = root @ root.T / (4 * size), np.eye(size), rng.normal(size=size)
    quadratic, decompositions, eigh = Quadratic.of(hessian, gradient, 1e-8), [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: decompositions.append(1) or eigh(matrix))
    for step in rng.normal(size=(90, size)):
        change, expected = true @ step, hessian @ step
        hessian = hessian + np.outer(change, change) / (step @ change)
        hessian -= np.outer(expected, expected) / (step @ expected)
        gradient = gradient + change
        quadratic = quadratic.after(step, gradient)
        np.testing.assert_allclose(quadratic.step(), -np.linalg.solve(hessian, gradient), rtol=1e-8)
        assert quadratic.step(5.0) @ gradient < 0
        assert np.linalg.norm(quadratic.step(1e6)) < 1e-5 * np.linalg.norm(gradient)
    assert len(decompositions) == 2


def test_each_step_is_logged(caplog):
    with caplog.at_level(logging.DEBUG, "mrlik.engine"):
        maximise(Function(bowl), np.zeros(2))
    assert caplog.messages[0].startswith("step 0: logL -13.000000, gain promised 13")
