"""`Model.log_likelihood`: equal to the fit, traceable, and in float64 whatever JAX's setting."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.packing import Pass, Plan
from mrlik.engine.run import impossible_records
from mrlik.engine.starts import Start
from mrlik.engine.traceable import LogLikelihood
from tests.conftest import exhaustive
from tests.engine.passes import read, untidy, with_every_feature
from tests.families.examples import variants

IN_CI = ("cjs",)
BY_MASS = mr.CJS(phi="~ sex + mass")


def every_variant():
    for own in variants():
        if own.id != "cjs-abundance=True":  # the chain is that of CJS, and it takes no dots or covariates
            yield pytest.param(
                *own.values, id=own.id, marks=() if own.id in IN_CI else pytest.mark.exhaustive
            )


def betas_of(fit):
    """Those of `fit.beta.estimate`, without the work of their intervals."""
    return fit.record.solution.beta


@pytest.mark.filterwarnings("ignore::mrlik.MrlikWarning")
@pytest.mark.parametrize(("name", "options"), list(every_variant()))
def test_a_family_with_groups_intervals_losses_dots_and_a_covariate(name, options):
    model, data = with_every_feature(name, options)
    fit = model.fit(data, drop_impossible=True, starts=1)
    function = model.log_likelihood(data, drop_impossible=True)
    assert function.beta_names == fit.design.beta_names
    inside = fit.record.solution.basis @ fit.record.solution.generic
    with jax.enable_x64(True):
        assert float(function(betas_of(fit))) == pytest.approx(-fit.neg2loglik / 2, rel=1e-10)
        steps = 1e-6 * np.eye(len(inside))
        differences = [(function(inside + step) - function(inside - step)) / 2e-6 for step in steps]
        np.testing.assert_allclose(jax.grad(function)(inside), differences, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("method", [Pass.TALLY, *map(exhaustive, (Pass.SEGMENTS, Pass.SPARSE, Pass.FORWARD))])
def test_each_pass_over_many_blocks_with_covariates_that_vary_in_time(method):
    rng = np.random.default_rng(1)
    weights = {f"w{occasion}": rng.normal(size=3000) for occasion in range(1, 5)}
    design = mr.CJS(phi="~ age + sex + w", p="~ time + td").design(untidy("cjs", 3000, dots=None, **weights))
    whole = Likelihood.of(design)
    shape = Likelihood(whole.space, whole.histories, Plan(method)).shape
    likelihood = Likelihood(
        whole.space, whole.histories, Plan(method, shape._replace(tiles=3, rows=min(shape.rows, 8)))
    )
    assert likelihood.method is method and len(likelihood.stacked().factor) > 10
    theta = Start.of(likelihood).generic
    expected, basis = likelihood.value(theta), likelihood.space.basis
    with jax.enable_x64(True):
        value, gradient = map(np.asarray, jax.value_and_grad(LogLikelihood(likelihood, 0.0))(basis @ theta))
    assert value == pytest.approx(expected.loglik, rel=1e-12)
    np.testing.assert_allclose(gradient @ basis, -expected.gradient, rtol=1e-9)


@pytest.fixture(scope="module")
def by_mass(birds):
    return BY_MASS.fit(birds), BY_MASS.log_likelihood(birds)


def test_with_float64_off_only_the_betas_and_the_results_are_rounded(by_mass):
    fit, function = by_mass
    assert not jax.config.jax_enable_x64
    betas = np.float32([fit.beta.estimate, fit.beta.estimate + 0.01])
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(function)))(betas)
    assert (values.dtype, gradients.dtype, jax.config.jax_enable_x64) == (np.float32, np.float32, False)
    for beta, value, gradient in zip(betas, values, gradients, strict=True):
        exact = fit.record.likelihood.value(fit.record.space.to_theta @ beta.astype(float))
        assert value == np.float32(exact.loglik)
        # At the optimum the gradient is a sum that cancels, of which float32 would leave no digit.
        np.testing.assert_allclose(gradient, -exact.gradient @ fit.record.space.to_theta, rtol=1e-6)


def test_its_hessian_is_the_information(by_mass):
    fit, function = by_mass
    with jax.enable_x64(True):
        hessian = np.asarray(jax.jit(jax.hessian(function))(fit.beta.estimate.to_numpy()))
    np.testing.assert_allclose(np.linalg.inv(-hessian), fit.covariance, rtol=1e-4)


def test_the_program_does_not_grow_with_the_blocks():
    def size(animals):
        data = untidy("cjs", animals, dots=None, mass=np.random.default_rng(0).normal(size=animals))
        whole = Likelihood.of(BY_MASS.design(data))
        narrow = Likelihood(
            whole.space, whole.histories, Plan(Pass.TALLY, whole.shape._replace(tiles=3, rows=1))
        )
        return str(jax.make_jaxpr(LogLikelihood(narrow, 0.0))(np.zeros(4))).count(" = ")

    assert size(30) == size(600)


def test_a_broken_constraint_gives_minus_infinity_and_no_nan():
    function = mr.CJS(link="identity").log_likelihood(mr.datasets.load("gull"))
    betas = jnp.array([[0.7, 0.2], [1.01, 0.2], [0.7, -0.1], [np.nan, 0.2]])
    values, gradients = jax.vmap(jax.value_and_grad(function))(betas)
    assert np.isfinite(values[0]) and values[1] == values[2] == -np.inf and np.isnan(values[3])
    assert np.isfinite(gradients).all() and gradients[0].all() and not gradients[1:].any()


def test_a_redundant_column_counts_like_any_other(birds):
    """The fit holds it at 0, but a prior need not."""
    function = mr.CJS(phi="~ sex + mass + I(2 * mass)").log_likelihood(birds)
    assert function([-4, 0.5, 0.05, 0.1, 0.4]) == pytest.approx(
        float(function([-4, 0.5, 0.25, 0, 0.4])), rel=1e-6
    )


@pytest.mark.exhaustive
def test_a_family_of_ones_own():
    class Plain(mr.families.Model):
        names = ("phi", "p")

        def parameters(self, study):
            phi = mr.families.Parameter("phi", study.intervals(), interval="power")
            return [phi, mr.families.Parameter("p", study.recaptures())]

        def chain(self, real, study):
            return mr.CJS().chain(real, study)

    Plain.family = "plain"  # set afterwards, which keeps it out of the register
    data, beta = untidy("cjs"), [0.3, 0.2, -0.4, 0.1]
    own, built_in = (family(phi="~ sex + mass").log_likelihood(data) for family in (Plain, mr.CJS))
    np.testing.assert_allclose(own(beta), built_in(beta), rtol=1e-6)


@pytest.mark.exhaustive
def test_a_model_with_nothing_to_estimate():
    function = mr.CJS(phi=0.5, p=0.5).log_likelihood(read(["11", "10"]))
    assert float(function([])) == pytest.approx(np.log(0.25 * 0.75))


@pytest.mark.parametrize("beta", [[0.0] * 3, np.zeros((2, 4)), 1.0, {"phi:mass": 1}, "high"])
def test_anything_but_a_vector_of_the_betas_is_refused(by_mass, beta):
    with pytest.raises(mr.MrlikError, match=r"takes a vector of 4 betas \(phi:Intercept, "):
        by_mass[1](beta)


def test_data_are_refused_as_a_fit_refuses_them(birds):
    frame = birds.to_frame()
    incomplete = mr.read(frame.assign(mass=frame.mass.mask(pd.RangeIndex(len(frame)) == 0)), groups=["sex"])
    assert impossible_records(mr.CJS(p=1).design(birds)).any()
    for model, data in ((mr.CJS(p=1), birds), (BY_MASS, incomplete)):
        with pytest.raises(mr.MrlikError) as of_fit:
            model.fit(data)
        with pytest.raises(mr.MrlikError) as of_function:
            model.log_likelihood(data)
        assert str(of_function.value) == str(of_fit.value)
