"""`Model.sample` against fits to large studies, and against posteriors that can be integrated."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import special, stats

import mrlik as mr
from mrlik import progress
from mrlik.api.posterior import Posterior
from mrlik.engine import compiled
from tests.conftest import exhaustive
from tests.families.examples import EXAMPLES, family_of

pytestmark = pytest.mark.filterwarnings("ignore:\\s*ArviZ is undergoing:FutureWarning")
GULLS, BY_NEW = mr.datasets.load("gull"), mr.CJS(phi="~ new")
FIGURES = ["estimate", "se", "median", "lcl", "ucl", "rhat", "ess"]


@pytest.fixture(scope="module")
def of_gulls():
    return BY_NEW.sample(GULLS, seed=1)


def assert_agree(posterior, fit):
    """With 1,000 effective draws, chance moves a mean by 0.03 SDs and an SD by 2%."""
    for name in ("beta", "real", "derived"):
        found, expected = getattr(posterior, name), getattr(fit.with_ci("wald"), name)
        labels = expected.loc[:, :"estimate"].drop(columns="estimate")
        pd.testing.assert_frame_equal(found.drop(columns=FIGURES), labels)
        known = expected.se > 0
        np.testing.assert_array_less((abs(found.estimate - expected.estimate) / expected.se)[known], 0.2)
        np.testing.assert_allclose(found.se[known], expected.se[known], rtol=0.08)


def test_a_large_study_agrees_with_its_fit():
    rng, size = np.random.default_rng(2), 40_000
    frame = pd.DataFrame(
        {
            "ch": ["0" * start + "1" + "0" * (6 - start) for start in rng.integers(0, 6, size)],
            "sex": rng.choice(["F", "M"], size),
            "mass": 1000 * rng.integers(17, 24, size),
        }
    )
    model = mr.CJS(phi="~ sex + mass", p="~ time")
    truth = [-4.5, 0.5, 0.00025, 0.4, -0.3, 0.2, 0, 0.5, -0.6]
    data = model.simulate(mr.read(frame, groups=["sex"]), truth, seed=1)
    posterior = model.sample(data, seed=1)
    assert_agree(posterior, model.fit(data))
    assert posterior.warnings == []


@pytest.mark.parametrize(
    ("name", "options"),
    [
        exhaustive("multistate", {}),
        exhaustive("popan", {}),
        exhaustive("pradel", {"form": "lam"}),
        exhaustive("robust", {}),
        exhaustive("closed", {"likelihood": "full"}),
        exhaustive("cjs", {"abundance": True}),
        exhaustive("occupancy/seasons", {}),
    ],
)
def test_other_families_agree_with_their_fits(name, options):
    example = EXAMPLES[name]
    model = family_of(name)(**example.settings[""], **options)
    names = {parameter.name for parameter in model.design(example.plan()).parameters}
    truth = {key: value for key, value in (example.truth | {"N": 8000, "f0": 60}).items() if key in names}
    data = model.simulate(example.plan(), truth, seed=1)
    fit, posterior = model.fit(data), model.sample(data, seed=1)
    if options.get("abundance"):  # the fit's M and N leave out what the histories say of those not seen again
        assert (abs(posterior.derived.estimate - fit.derived.estimate) < 2 * fit.derived.se).all()
        assert (posterior.derived.se / fit.derived.se).between(0.7, 1.1).all()
    else:
        assert_agree(posterior, fit)


@pytest.mark.slow
def test_huggins_n_has_its_exact_posterior_under_a_bounded_prior():
    """Given p and the prior 1 / N, the number missed is negative binomial. The prior cuts p's range short."""
    data = mr.Closed().simulate(mr.plan([40, 0, 0, 0, 0]), {"p": 0.3, "c": 0.3}, seed=1)
    posterior = mr.Closed().sample(data, seed=1, priors={"p:Intercept": dist.Uniform(-0.9, 2)}, level=0.9)
    p, caught, captures = (
        special.expit(np.linspace(-0.9, 2, 2000)),
        data.n_animals,
        data.freq @ data.events.sum(axis=1),
    )
    seen = 1 - (1 - p) ** 5
    weight = special.softmax(
        captures * np.log(p) + (5 * caught - captures) * np.log1p(-p) - caught * np.log(seen)
    )
    missed = np.arange(100)
    chance = stats.nbinom(caught, seen).pmf(missed[:, None]) @ weight
    mean, sd = chance @ missed, np.sqrt(chance @ missed**2 - (chance @ missed) ** 2)
    found = posterior.derived.set_index("name").loc["N"]
    assert posterior.real.estimate[0] == pytest.approx(weight @ p, abs=0.1 * posterior.real.se[0])
    assert found.estimate == pytest.approx(caught + mean, abs=0.1 * sd)
    assert found.se == pytest.approx(sd, rel=0.06)
    assert [found.lcl, found.ucl] == pytest.approx(
        caught + np.searchsorted(chance.cumsum(), [0.05, 0.95]), abs=1
    )
    assert np.sqrt(np.cov(caught / seen, aweights=weight)) < 0.7 * sd  # so the parameters alone would not do


def test_the_same_seed_gives_the_same_draws_and_compiles_nothing(of_gulls):
    before = compiled.compilations
    again, other = (BY_NEW.sample(GULLS, seed=seed) for seed in (1, 2))
    assert compiled.compilations == before
    pd.testing.assert_frame_equal(again.derived, of_gulls.derived, check_exact=True)
    assert (other.beta.estimate != of_gulls.beta.estimate).all()


def test_arviz_finds_the_same_figures(of_gulls):
    import arviz

    draws = of_gulls.to_arviz()
    assert draws.posterior["real"].shape == (4, 1000, 3) and not draws.sample_stats["diverging"].any()
    table = arviz.summary(draws, var_names="real", round_to="none")
    assert table.index.tolist() == ["real[phi[new=0]]", "real[phi[new=1]]", "real[p]"]
    np.testing.assert_allclose(
        table[["mean", "sd", "r_hat"]], of_gulls.real[["estimate", "se", "rhat"]], rtol=1e-6
    )
    np.testing.assert_allclose(table["ess_bulk"], of_gulls.real.ess, rtol=0.05)


def test_the_printout_has_the_tables_and_the_priors(of_gulls):
    for text in (repr(of_gulls), of_gulls._repr_html_()):
        for words in ("4 chains of 1000 draws", "Real parameters", "Derived", "rhat", "Normal(0.4055, 1.75)"):
            assert words in text
    assert of_gulls.warnings == []


def test_a_short_run_warns_and_shows_its_progress(monkeypatch):
    stages = []
    monkeypatch.setattr(progress, "stage", stages.append)
    with pytest.warns(mr.MrlikWarning) as given:
        posterior = BY_NEW.sample(GULLS, seed=1, draws=25, chains=1)
    assert any("Too few effective draws" in str(one.message) for one in given)
    assert posterior.record.chains.beta.shape == (1, 25, 3)
    assert {"warming up, 250 of 500", "sampling, 20 of 25", "derived quantities, 24 of 25"} <= set(stages)


def test_long_steps_diverge_and_say_so():
    with pytest.warns(mr.MrlikWarning) as given:
        BY_NEW.sample(GULLS, seed=1, draws=100, target_accept=0.05)
    assert any("of 400 transitions diverged" in str(one.message) for one in given)


def test_chains_that_disagree_are_named(of_gulls):
    record = of_gulls.record
    apart = record.draws["beta"].values + np.outer([0, 0, 0, 1], [0, 0, 0.2])[:, None]
    changed = replace(record, draws=record.draws | {"beta": record.draws["beta"]._replace(values=apart)})
    assert "is the limit): p:Intercept. " in Posterior(changed).warnings[0]


@pytest.mark.slow
def test_a_fit_that_is_confounded_and_on_a_boundary_mixes_and_says_what_rests_on_the_priors():
    posterior = mr.CJS(phi="~ time", p="~ time").sample(GULLS, seed=1, draws=3000)
    confounded, on_a_boundary, *_ = posterior.warnings
    assert confounded.endswith("rest on the priors: phi[time=1985], p[time=1986].")
    assert on_a_boundary.endswith("phi[time=1978], phi[time=1983].")
    assert posterior.real.ucl.max() < 1 and posterior.real.ess.min() > 400


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::mrlik.MrlikWarning")
def test_a_constraint_that_binds_truncates_the_posterior():
    data = mr.read(pd.DataFrame({"ch": ["11", "10"], "freq": [12, 8]}))
    posterior = mr.CJS(p=0.5, link="identity").sample(data, seed=1, draws=4000)
    phi = np.linspace(0, 1, 2001)
    weight = stats.binom.pmf(12, 20, phi / 2) * stats.norm.pdf(phi, 0.6, 0.42)
    assert posterior.real.estimate[0] == pytest.approx(np.average(phi, weights=weight), abs=0.01)
    assert (posterior.real.estimate[1], posterior.real.se[1]) == (0.5, 0)
    assert "A step past a constraint" in posterior.warnings[0]


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::mrlik.MrlikWarning")
def test_classes_that_change_places_are_reported():
    data = mr.Closed().simulate(mr.plan([100, 0, 0, 0, 0]), {"p": 0.4, "c": 0.4}, seed=1)
    posterior = mr.Closed(p="~ mixture", mixtures=2).sample(data, seed=1)
    assert any("change places" in one for one in posterior.warnings)


@pytest.mark.exhaustive
def test_rows_for_the_classes_of_a_covariate_and_a_redundant_column(birds):
    model = mr.CJS(phi="~ mass + I(2 * mass)", p="~ td")
    posterior, fit = model.sample(birds, seed=1), model.fit(birds)
    assert posterior.real.td.tolist() == fit.real.td.tolist()
    assert (abs(posterior.real.estimate - fit.real.estimate) < 0.3 * fit.real.se).all()
    assert "I(2 * mass)" in posterior.warnings[-1]


@pytest.mark.exhaustive
def test_priors_that_leave_no_valid_betas_are_refused():
    with pytest.raises(mr.MrlikError, match="both the priors and the model allow"):
        mr.CJS(link="identity").sample(GULLS, seed=1, priors={"p:Intercept": dist.Uniform(2, 3)})


@pytest.mark.parametrize(
    "arguments",
    [
        {"seed": -1},
        {"seed": None},
        {"draws": 5},
        {"draws": 100.0},
        {"warmup": 0},
        {"chains": True},
        {"target_accept": 1},
        {"level": 95},
    ],
    ids=str,
)
def test_a_bad_argument_is_named(arguments):
    with pytest.raises(mr.MrlikError, match=f"{next(iter(arguments))} must"):
        BY_NEW.sample(GULLS, **{"seed": 1} | arguments)


def test_a_model_with_nothing_to_sample_is_refused():
    with pytest.raises(mr.MrlikError, match="nothing to sample"):
        mr.CJS(phi=0.5, p=0.5).sample(GULLS, seed=1)


def test_a_missing_library_is_named_with_its_extra(of_gulls, monkeypatch):
    monkeypatch.setitem(sys.modules, "numpyro", None)
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(mr.MrlikError, match=r"sample needs numpyro.*\[bayes\]"):
        BY_NEW.sample(GULLS, seed=1)
    with pytest.raises(mr.MrlikError, match=r"to_arviz needs arviz.*\[bayes\]"):
        of_gulls.to_arviz()


def test_declaring_a_model_imports_none_of_them():
    code = "import sys, mrlik; mrlik.CJS(); print({'jax', 'numpyro', 'arviz'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
