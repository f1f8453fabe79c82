"""The small specs in model_specs/ run, and give back what their comments say."""

import numpy as np
import pytest

import mrlik as mr
from model_specs import simulate_data
from tests.conftest import exhaustive
from tests.families.conftest import SPECS
from tests.families.examples import IN_PACKAGE

TRUTHS = {
    "trap_awareness": {"phi": [0.8], "p": [0.7, 0.3]},
    "uncertain_state": {"pi": [0.6], "phi": [0.8], "psi": [0.2, 0.4], "p": [0.7, 0.4], "delta": [0.8, 0.6]},
    "closed": {"p": [0.3], "c": [0.5]},
    "robust": {"S": [0.85], "gamma_pp": [0.2], "gamma_p": [0.7], "p": [0.5], "c": [0.5]},
    "multistate": {"S": [0.8, 0.6], "p": [0.6], "psi": [0.3, 0.1]},
    "known_fate": {"S": [0.85]},
    "recovery": {"S": [0.6], "r": [0.25]},
    "live_dead": {"S": [0.7], "p": [0.5], "r": [0.3], "F": [0.8]},
    "nest": {"S": 1 / (1 + np.exp(0.02 * np.arange(59) - 3.6))},
    "occupancy": {"psi": [0.6], "p": [0.4]},
    "dynamic_occupancy": {"psi": [0.6], "epsilon": [0.3], "gamma": [0.15], "p": [0.5]},
    "barker": {"S": [0.7], "p": [0.5], "r": [0.3], "R": [0.4], "R_p": [0.2], "F": [0.8]},
    "live_dead_states": {"S": [0.8, 0.6], "p": [0.5], "psi": [0.2, 0.2], "r": [0.3]},
    "robust_states": {"S": [0.8], "psi": [0.3, 0.1], "p": [0.5], "c": [0.5]},
    "stopover": {
        "S": [0.881],
        "psi": [0.5, 0.731],
        "pent": [0.25],
        "phi": [0.881, 0.731, 0.5],
        "p": [0.622],
    },
    "cjs_mixture": {"pi": [0.5], "phi": [0.85], "p": [0.2, 0.8]},
    "robust_pradel": {"phi": [0.8], "f": [0.3], "p": [0.4], "c": [0.4]},
    "link_barker": {"phi": [0.8], "f": [0.3], "p": [0.5]},
    "seniority": {"gamma": [0.7], "p": [0.5]},
}
QUICK = ("closed", "multistate", "known_fate", "recovery", "live_dead", "occupancy")
"""The others need kernels of their own."""


def test_every_spec_can_be_laid_out_and_every_family_has_one():
    specs = [mr.load_spec(path) for path in sorted(SPECS.glob("*.toml"))]
    assert {design.model.family for spec in specs for design in spec.designs} == set(IN_PACKAGE)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name if name in QUICK else exhaustive(name) for name in TRUTHS])
def test_the_first_model_recovers_the_truth_and_ranks_first(run_spec, name):
    models = run_spec(name)
    real = models[0].real.query("status != 'fixed'")
    assert set(real.parameter) == set(TRUTHS[name])
    for parameter, rows in real.groupby("parameter"):
        assert (abs(rows.estimate - TRUTHS[name][parameter]) < 3 * rows.se).all(), parameter
    assert models[0].aicc == pytest.approx(models.best.aicc, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "simulate",
    [own if own.__name__ in QUICK else exhaustive(own) for own in simulate_data.SIMULATIONS],
    ids=lambda simulate: simulate.__name__,
)
def test_the_script_writes_the_bundled_data(simulate, tmp_path):
    simulate().write(tmp_path / "data.csv")
    bundled = SPECS / "data" / f"simulated_{simulate.__name__}.csv"
    assert (tmp_path / "data.csv").read_text() == bundled.read_text()


@pytest.mark.slow
@pytest.mark.parametrize("name", [exhaustive("trap_awareness"), "recovery"])
def test_two_forms_of_one_model_agree(run_spec, name):
    one, other = run_spec(name)
    assert (one.neg2loglik, one.npar) == (pytest.approx(other.neg2loglik, abs=1e-5), other.npar)


@pytest.mark.exhaustive
def test_a_later_observation_matrix_labels_its_rows_by_the_state_that_leads_to_them(run_spec):
    (fit,) = run_spec("uncertain_state")
    delta = fit.real.query("parameter == 'delta'")
    assert delta.state.tolist() == ["breeder", "non-breeder"]


def test_popan_by_time_gives_the_jolly_seber_numbers(run_spec):
    fit = run_spec("popan")[0]
    closed_form = mr.CJS(phi="~ time", p="~ time", abundance=True).fit(fit.data)
    ours, theirs = (
        own.derived.query("name == 'N' and status == 'ok'").set_index("time") for own in (fit, closed_form)
    )
    assert fit.npar == 3 * fit.data.n_occasions - 3
    assert ours.index.tolist() == theirs.index.tolist() == list(range(1979, 1984))
    # The factorials in POPAN's likelihood move its estimates by an amount of lower order than their SEs.
    assert (abs(ours.estimate - theirs.estimate) < 0.1 * theirs.se).all()
