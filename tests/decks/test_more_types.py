"""Decks of the types whose PIMs differ from mrlik's, and the statements that say where to report."""

import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from mrlik.decks.write import deck_text
from mrlik.engine.likelihood import Likelihood
from mrlik.specs.spec import spec_of
from tests.conftest import ROOT, exhaustive, slow

SITES = """proc chmatrix occasions=2 groups=1 etype=Occupancy icovar=1 hist=6 {flags};
time interval 1; icovariates Size;
11 12 4; 10 9 4; 00 4 4; 11 3 1; 01 7 1; 00 15 1;
proc estimate link=Logit;
group=1 p rows=1 cols=2 Square Constant=1;
group=1 Psi rows=1 cols=1 Square Constant=2;
{statement}
design matrix constraints=2 covariates=3; 1 0 0; 0 1 Size;
dlabel(1)=Occupancy;
"""
BARKER = """proc chmatrix occasions=3 groups=1 etype=Barker hist=3;
101210 1; 110010 2; 001100 1;
proc estimate link=Logit;
group=1 S rows=3 cols=3 Triang Constant=1; group=1 p rows=2 cols=2 Triang Constant=2;
group=1 r rows=3 cols=3 Triang Constant=3; group=1 R rows=3 cols=3 Triang Constant=4;
group=1 R' rows=3 cols=3 Triang Constant=5; group=1 F rows=2 cols=2 Triang Constant=6;
group=1 F' rows=2 cols=2 Triang; 7 8; 9;
design matrix constraints=9 covariates=9 identity;
"""


def sites(flags="", statement=""):
    return spec_of(SITES.format(flags=flags, statement=statement), "deck")


def simulated(name):
    """The data of a bundled spec, with groups and a covariate."""
    data = mr.load_spec(ROOT / "model_specs" / f"{name}.toml").data
    data = data.as_sites() if "occupancy" in name else data
    frame = data.to_frame().assign(sex=np.resize(["F", "M"], len(data)), x=np.resize([-1, 0.5, 2], len(data)))
    timing = {"occasions": data.n_occasions} if name == "nest" else {"intervals": data.intervals}
    return mr.read(frame.assign(AgeFound=3) if name == "nest" else frame, groups=["sex"], **timing)


def loglik(design, beta):
    likelihood = Likelihood.of(design)
    return likelihood.value(likelihood.space.to_theta @ beta).loglik


ONE_ENTRY_RULED_OUT = {"formula": "~ time + sex", "fixed": {"time == 3": 0}}
EXPORTED = [
    ("nest", mr.Nest(S="~ sex + NestAge + Time"), "Nest"),
    ("occupancy", mr.Occupancy(psi="~ sex + x", p="~ time"), "Occupancy"),
    ("occupancy", mr.Occupancy(p="~ mixture + time", mixtures=3), "OccupHet"),
    ("occupancy", mr.Occupancy(abundance="negative_binomial", r="~ x", lam="~ sex"), "OccupRNNegBin"),
    ("dynamic_occupancy", mr.Occupancy(epsilon="~ time + x", p="~ session + time"), "RDOccupEG"),
    ("dynamic_occupancy", mr.Occupancy(form="psi_gamma", mixtures=2, p="~ mixture"), "RDOccupHetPG"),
    ("barker", mr.Barker(S="~ age", F_p="~ time + sex", R_p="~ x"), "Barker"),
    ("live_dead_states", mr.LiveDead(unobservable=["U"], psi="~ to + time", r="~ state"), "MSLiveDead"),
    ("robust_states", mr.Robust(unobservable=["U"], subtract={"A": "U"}, p="~ state + c + x"), "HCRDMS"),
    ("robust_states", mr.Robust(unobservable=["U"], likelihood="full", S="~ new"), "CRDMS"),
    ("stopover", mr.OpenRobust(gamma_p="~ age", pent="~ time * x", phi="~ time + sex"), "ORDMS"),
    ("stopover", mr.OpenRobust(emigration="random", pent=ONE_ENTRY_RULED_OUT, phi="~ tsa"), "ORDMS"),
    ("stopover", mr.OpenRobust(emigration="none", pent=0.2), "ORDMS"),
    ("stopover", mr.OpenRobust(unobservable=["U"], remainder="last", pent="~ Time"), "ORDMS"),
    ("cjs_mixture", mr.CJS(phi="~ mixture + age", p="~ mixture + x", mixtures=2), "CJSMixture"),
    ("robust_pradel", mr.Pradel(robust=True, likelihood="full", gamma="~ time"), "RDPdGClosed"),
    ("link_barker", mr.Pradel(form="link_barker", f="~ sex"), "LinkBarker"),
    ("seniority", mr.Pradel(form="seniority", p="~ time"), "Pradel"),
]


@pytest.mark.parametrize(("name", "model", "etype"), EXPORTED, ids=[own[2] for own in EXPORTED])
def test_an_exported_deck_is_read_back_and_written_the_same(name, model, etype):
    def statements(design):
        kept = ("group=", "parm(", "design matrix")
        return [line for line in deck_text(design).splitlines() if line.startswith(kept) or line[0].isdigit()]

    design = model.design(simulated(name))
    text = deck_text(design)
    assert f"etype={etype} " in text
    assert statements(spec_of(text, "deck").designs[0]) == statements(design)


@pytest.mark.parametrize(
    ("name", "model"),
    [(slow if own[2] == "Occupancy" else exhaustive)(*own[:2]) for own in EXPORTED],
    ids=str,
)
def test_an_exported_deck_has_the_same_likelihood_at_any_betas(name, model):
    design = model.design(simulated(name))
    beta = np.random.default_rng(0).normal(0, 0.05, len(design.beta_names))
    if name == "dynamic_occupancy":
        beta -= [own == "gamma:Intercept" for own in design.beta_names]  # or it would imply an epsilon past 1
    expected = loglik(design, beta)
    assert np.isfinite(expected)
    assert loglik(spec_of(deck_text(design), "deck").designs[0], beta) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("name", "model", "message"),
    [
        ("occupancy", mr.Occupancy(abundance="poisson", r="~ time"), "the same on every visit"),
        ("stopover", mr.OpenRobust(arrival="uniform"), "no deck"),
        ("stopover", mr.OpenRobust(pent={"formula": "~ 1", "fixed": {"time == 4": 0}}), 'remainder = "last"'),
    ],
)
def test_what_mark_cannot_say_is_refused(name, model, message):
    with pytest.raises(mr.MrlikError, match=message):
        deck_text(model.design(simulated(name)))


@pytest.mark.parametrize(
    ("flags", "statement", "size"),
    [("ICMeans", "", 2.5), ("ICFirst", "", 4), ("ICUserSpecified", "icvalues 1;", 1)],
)
def test_reals_are_reported_where_the_deck_says(flags, statement, size):
    (design,) = sites(flags, statement).designs
    assert design.means == {"Size": size}
    assert spec_of(deck_text(design), "again").designs[0].means == {"Size": size}


def test_standardize_counts_the_sites_with_no_detection_and_scales_the_stated_values():
    spec, sd = sites("Standardize ICUserSpecified", "icvalues 4;"), 1.5 * np.sqrt(50 / 49)
    np.testing.assert_allclose(spec.data.columns["Size"], np.repeat([1.5, -1.5], 3) / sd)
    assert spec.designs[0].means == {"Size": pytest.approx(1.5 / sd)}
    assert "(Size - 2.5) / 1.51523" in spec.data.notes[0]


@pytest.mark.parametrize(
    ("flags", "statement", "message"),
    [("ICUserSpecified", "", "needs an icvalues"), ("", "icvalues 1 2;", "lists 2 values, but there are 1")],
)
def test_mistaken_covariate_values_are_named(flags, statement, message):
    with pytest.raises(mr.MrlikError, match=message):
        sites(flags, statement)


@pytest.mark.slow
def test_report_at_moves_the_tables_and_survives_saving(tmp_path):
    data = sites().data
    at_means, at_one = (mr.Occupancy(psi="~ size", report_at=own).fit(data) for own in (None, {"size": 1}))
    at_one.save(tmp_path / "fit.json")
    expected = at_means.predict("psi", Size=1).estimate[0]
    assert mr.load(tmp_path / "fit.json").real.estimate[0] == pytest.approx(expected)
    assert "Real parameters, at Size (1)" in str(at_one)
    with pytest.raises(mr.MrlikError, match="report_at puts them at different values of Size"):
        mr.compare([at_means, at_one]).average("psi")
    with pytest.raises(mr.MrlikError, match='report_at: unknown individual covariate "sise"'):
        mr.Occupancy(report_at={"sise": 1}).design(data)


def test_a_surplus_in_a_record_is_ignored_only_where_the_header_has_counted_it_so():
    text = SITES.format(flags="", statement="").replace("11 12 4;", "11 12 4")
    with pytest.raises(mr.MrlikError, match='Is a ";" missing'):
        spec_of(text, "deck")
    data = spec_of(text.replace("hist=6", "hist=5"), "deck").data
    assert data.n_animals == 41
    assert "line 3: a record has more" in data.notes[0] and '("10 9 4") was ignored' in data.notes[0]


def test_a_barker_deck_is_read_as_mark_reads_it_and_says_so():
    spec = spec_of(BARKER, "deck")
    assert spec.data.histories.tolist() == ["101210", "120010", "001100"]
    assert '2 animals are encountered after a death, as in "110010"' in spec.data.notes[0]
    assert spec.designs[0].pims["F_p"] == [[8]]
    with pytest.raises(mr.MrlikError, match=r'record 1: history "110010" goes on after a death'):
        mr.Barker().design(mr.read(pd.DataFrame({"ch": ["110010"]})))


def test_an_exported_deck_reports_at_the_same_means():
    visits = {"ch": ["1.", "01", "00"], "wind1": [1, 2, 6], "wind2": [np.nan, 4, 8]}
    nests = simulated("nest")
    for design in (
        mr.Occupancy(p="~ wind").design(mr.read(pd.DataFrame(visits))),
        mr.Nest(S="~ NestAge").design(nests),
    ):
        assert spec_of(deck_text(design), "deck").designs[0].means == pytest.approx(design.means)
