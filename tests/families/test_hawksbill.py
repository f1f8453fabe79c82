"""The hawksbill turtles of Kendall and Bjorkland (2001)."""

import json
import re

import numpy as np
import pytest

from model_specs import simulate_data
from mrlik.estimates.criteria import aicc
from tests.families import oracles

WITHIN_SEASON = 2
"""The paper's counts include its phi and p, which the m-array does not inform."""
COUNTS = "deviance and full-model parameter count (includes the two within-season parameters)"
TABLE_4 = {"phi(.) gamma'(t)": 0, "phi(t) gamma'(.)": 1, "phi(.) gamma'(.)": 2, "random phi(.) gamma(t)": 3}


@pytest.fixture(scope="module")
def paper(shared):
    return json.loads((shared / "papers" / "kendall_hawksbill" / "expected.json").read_text())


@pytest.mark.slow
def test_the_markovian_model_comes_first_and_is_best(run_spec):
    models = run_spec("hawksbill")
    assert (round(models[0].neg2loglik, 2), models[0].npar, models[0].n_eff) == (546.94, 9, 272)
    assert models.best.name == models[0].name


def test_deviances_and_counts(run_spec, paper):
    case = paper["reference"][COUNTS]
    for name, (deviance, count) in case["value"].items():
        fit = run_spec("hawksbill")[TABLE_4[name]]
        assert fit.neg2loglik == pytest.approx(deviance, abs=case["tolerance"])
        uncounted = name == "phi(t) gamma'(.)"
        assert fit.npar + WITHIN_SEASON == count + uncounted


def test_survival_by_year_has_one_more_identifiable_parameter_than_the_paper_counts():
    """The rank of the m-array's cell probabilities, from the paper's own matrices."""

    def cells(rates):
        *survival, returns = rates
        unseen = np.array([[1 - returns, returns * (1 - 0.9775)], [1, 0]])
        return np.array([
            np.prod(survival[h:i]) * np.linalg.matrix_power(unseen, i - h - 1)[1, 0] * returns
            for h in range(9) for i in range(h + 1, 10)
        ])  # fmt: skip

    rates = np.random.default_rng(0).uniform(0.5, 0.9, 10)
    jacobian = [cells(rates + step).imag / 1e-20 for step in 1e-20j * np.eye(10)]
    assert np.linalg.matrix_rank(jacobian, tol=1e-4) == 10


def _row_of_table_5(fit, year):
    if not year:
        return fit.real.query("parameter == 'S'").iloc[0]
    rows = fit.derived.query(f"name == 'availability' and session == {year}")
    return rows.query("before == 'unavailable'").iloc[0] if "before" in rows else rows.iloc[0]


def test_table_5(run_spec, paper):
    entries = [entry for entry in paper["values"] if entry["table"] == "5"]
    assert len(entries) == 36
    for entry in entries:
        model, se, year = re.fullmatch(r"(\w+): (SE )?(?:phi|gamma\[(\d+)\])", entry["name"]).groups()
        row = _row_of_table_5(run_spec("hawksbill")[0 if model == "markov" else 3], year)
        if se:
            # The paper uses the expected information, and mrlik the observed.
            assert row.se == pytest.approx(entry["printed"], abs=0.012), entry["name"]
        else:
            assert row.estimate == pytest.approx(entry["printed"], abs=entry["tolerance"]), entry["name"]
            assert row.estimate == pytest.approx(entry["recomputed"], abs=1e-4), entry["name"]


def test_table_4(run_spec, paper):
    models = run_spec("hawksbill")

    def with_printed_count(name, n_eff):
        return aicc(models[TABLE_4[name]].neg2loglik, paper["reference"][COUNTS]["value"][name][1], n_eff, 1)

    def delta(name, n_eff):
        return with_printed_count(name, n_eff) - with_printed_count("phi(.) gamma'(t)", n_eff)

    pattern = r"delta AICc (.*\)), n_eff (\d+)"
    refitted = [
        (entry, match) for entry in paper["values"] if (match := re.fullmatch(pattern, entry["name"]))
    ]
    assert len(refitted) == 9
    for entry, match in refitted:
        assert delta(match[1], int(match[2])) == pytest.approx(entry["printed"], abs=entry["tolerance"])


def test_the_larger_models_of_table_4_differ_between_sample_sizes_only_by_the_penalty(paper):
    """Their data are not published, but each must keep one deviance under both sample sizes."""
    deviances = {}
    for entry in paper["values"]:
        if match := re.match(r"delta AICc of the (\d+)-parameter model, n_eff (\d+)", entry["name"]):
            count, n_eff = map(int, match.groups())
            penalty = aicc(0, count, n_eff, 1) - aicc(0, 11, n_eff, 1)
            deviances.setdefault(count, []).append(entry["printed"] - penalty)
    assert len(deviances) == 7
    for one, other in deviances.values():
        assert one == pytest.approx(other, abs=0.02)


@pytest.mark.slow
def test_the_fixed_p_is_what_the_within_season_estimates_give(run_spec):
    def real(name, session, time):
        return {"pent": (time < 10) / 9, "phi": 0.8, "p": 0.9}[name]

    fixed = run_spec("hawksbill")[0].real.query("parameter == 'p'").estimate.item()
    assert 1 - oracles.season("0" * 10, real, None, 10) == pytest.approx(fixed, abs=1e-5)


@pytest.mark.exhaustive
def test_the_general_model_converges_with_109_betas(run_spec):
    (fit,) = run_spec("hawksbill_general")
    assert (fit.n_beta, fit.npar, fit.data.n_animals) == (109, 109, 123)


@pytest.mark.exhaustive
def test_data_simulated_at_the_design_give_back_the_truth(run_spec):
    (small,) = run_spec("hawksbill_general")
    fit = small.model.fit(simulate_data.hawksbill(times_as_many=8, seed=2), starts=1)
    real, truth = fit.real.query("status != 'fixed'"), simulate_data.HAWKSBILL_TRUTH
    expected = np.concatenate(
        [np.broadcast_to(truth[name], len(rows)) for name, rows in real.groupby("parameter", sort=False)]
    )
    z = (real.estimate - expected) / real.se
    assert (fit.converged, len(z), set(real.status)) == (True, 109, {"ok"})
    assert z.abs().max() < 4
    assert 0.75 < z.std() < 1.25
