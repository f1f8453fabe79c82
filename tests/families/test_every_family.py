"""What must hold for every family in the package, under each of its options."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tests.families.evaluate import Evaluated, cells_of, saturated_formulas, varying_labels
from tests.families.examples import EXAMPLES, IN_PACKAGE, ONE_CLASS_KNOWN, family_of, other_choices, variants


@pytest.mark.parametrize("name", IN_PACKAGE)
def test_the_family_has_an_example(name):
    assert name in EXAMPLES, f"add a small study for {name} to tests/families/examples.py"
    family = IN_PACKAGE[name]
    tried = [own.values[1] for own in variants() if family_of(own.values[0]) is family]
    free_form = {option for option, choices in family.options.items() if callable(choices)}
    assert free_form <= {option for options in tried for option in options}
    for choice in other_choices(family):
        assert any(choice.items() <= options.items() for options in tried), f"no example takes {choice}"


@pytest.mark.parametrize(("name", "options"), list(variants(option_marks=pytest.mark.slow)))
def test_the_probabilities_of_all_histories_sum_to_one(name, options):
    example = EXAMPLES[name]
    data = example.read(example.histories())
    formulas = saturated_formulas(name, options, by_cohort=not options.get("abundance"))
    model = Evaluated(family_of(name)(**options, **formulas), data)
    condition = [str(example.given(history)) for history in model.design.data.histories]

    @settings(max_examples=15)
    @given(arrays(float, len(model.design.beta_names), elements=st.floats(-3, 3), fill=st.nothing()))
    def check(step):
        totals = pd.Series(model.chances(model.valid_betas(example.truth, step))).groupby(condition).sum()
        np.testing.assert_allclose(totals, 1, rtol=1e-10)

    check()


@pytest.mark.exhaustive
@pytest.mark.parametrize(("name", "options"), list(variants()))
def test_simulated_data_give_back_the_truth(name, options):
    example = EXAMPLES[name]
    declared = {"p": ONE_CLASS_KNOWN} if options.get("mixtures") else {}
    model = family_of(name)(**options, **example.formulas, **declared)
    names = [parameter.name for parameter in cells_of(name, options)]
    truth = {key: value for key, value in example.truth.items() if key in names}

    fit = model.fit(model.simulate(example.plan(), truth, seed=1))

    real = fit.real.query("status != 'fixed'")
    expected = real.parameter.map(truth)
    known = expected.notna()
    assert fit.converged
    assert set(real.parameter) >= set(truth)
    assert set(real.status) == {"ok"}
    assert (real.se[known] < 0.1).all()
    assert (abs(real.estimate - expected)[known] < 3.5 * real.se[known]).all()
    if (~known).sum() == 1:  # one abundance for the whole study
        (abundance,) = real[~known].itertuples()
        population = abundance.estimate + fit.data.n_animals * (abundance.parameter == "f0")
        assert abs(population - example.plan().n_animals) < 3.5 * abundance.se


def _one_cell(parameter):
    """A condition that picks a cell from the middle of the parameter."""
    cells = parameter.cells
    values = {label: cells.labels[label][cells.size // 2].item() for label in varying_labels(parameter)}
    return " & ".join(f"({label} == {value!r})" for label, value in values.items()) or "1"


def _well_inside(model, theta):
    """The valid point near `theta` at which the rarest possible history is least rare.

    Differences are poor beside a constraint, where the chance of some history runs to 0.
    """

    def rarest(point):
        logliks = model.likelihood.by_history(point)[0]
        return logliks[np.isfinite(logliks)].min(initial=0)

    points = theta + np.random.default_rng(0).normal(0, 0.7, (200, len(theta)))
    return max((point for point in points if model.likelihood.value(point).valid), key=rarest, default=theta)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "options"), list(variants(option_marks=pytest.mark.exhaustive)))
def test_derivatives_are_right_with_a_cell_fixed_at_0_or_1(name, options):
    example = EXAMPLES[name]
    data, formulas = example.read(example.histories()), saturated_formulas(name, options)
    rng, checked = np.random.default_rng(0), set()
    implies_a_rate = options.get("form") in ("psi_epsilon", "psi_gamma")
    for parameter in cells_of(name, options):
        # In a later season, a psi of 0 or 1 would leave the other rates no room to vary.
        cell = "time == 1" if implies_a_rate and parameter.name == "psi" else _one_cell(parameter)
        for value in (0, 1):
            declared = {"formula": formulas[parameter.name], "fixed": {cell: value}}
            model = Evaluated(family_of(name)(**options, **formulas | {parameter.name: declared}), data)
            theta = model.space.start + rng.normal(0, 0.05, model.space.size)
            if implies_a_rate:
                theta = _well_inside(model, theta)
            possible = np.isfinite(model.likelihood.by_history(theta)[0])
            if not possible.any() or not model.likelihood.value(theta).valid:
                continue
            likelihood, step = model.of(possible), rng.normal(0, 1e-5, len(theta))
            here, above, below = (likelihood.value(theta + sign * step) for sign in (0, 1, -1))
            hessian, where = likelihood.hessian(theta), f"{parameter.name} fixed at {value}"
            assert np.isfinite([here.objective, *here.gradient, *hessian.ravel()]).all(), where
            slope = (above.objective - below.objective) / 2
            assert here.gradient @ step == pytest.approx(slope, abs=1e-9), where
            assert hessian @ step == pytest.approx((above.gradient - below.gradient) / 2, abs=1e-9), where
            checked.add(parameter.name)
    assert checked == set(formulas)
