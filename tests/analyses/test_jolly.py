import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from mrlik import classic, datasets
from mrlik.analyses.jolly import _fitted, analyse
from mrlik.classic.counts import count
from mrlik.classic.nested import nested_test
from mrlik.data.readers.build import build_data
from mrlik.data.readers.read import read
from tests.classic.monograph import by_period, check, column, indexed, one, series, with_df
from tests.conftest import ROOT


@cache
def analysis_of(name):
    return analyse(datasets.load(name))


def rows(analysis, table, **labels):
    found = analysis.tables[table]
    return found[(found[list(labels)] == pd.Series(labels)).all(axis=1)]


def constant(table, name, shown, model, **labels):
    return {
        f"{model}: {shown}": one(table, name, **labels),
        f"{model}: SE {shown}": one(table, name, "se", **labels),
    }


def shared_figures(analysis, full, reduced):
    """The figures that the monograph prints alike for one age and for two."""
    fit = rows(analysis, "estimates", model=full)
    found = {}
    for name in ("M", "N", "p", "B"):
        found |= series(fit, name, f"{full}: {name}")
    for model in reduced:
        fit = rows(analysis, "estimates", model=model)
        found |= constant(fit, "p", "p", model) if model[0] == "D" else series(fit, "p", f"{model}: p", 2)
        for name in "MNB":
            dated = fit[fit["name"] == name]
            found |= {
                f"{model}: {name}[{row.time - analysis.data.start + 1:g}]": row.estimate
                for row in dated.itertuples()
            }
    comparisons, models = analysis.tables["comparisons"], analysis.tables["models"]
    for name in comparisons["name"]:
        shown = f"chi2 {name.replace('against', 'vs')}".replace("chi2 fit of", "goodness of fit")
        found |= with_df(shown + " ({df})", comparisons, name)
    found["deviance (-2 ln L, binomial form, no coefficients): B, D"] = [
        one(models, m, "neg2loglik") for m in reduced
    ]
    return found | {"deviance of the full time-dependent model (unbounded)": one(models, full, "neg2loglik")}


def two_age_figures(analysis):
    found = shared_figures(analysis, "A2", ["B2", "D2"])
    fit = rows(analysis, "estimates", model="A2")
    found |= indexed("A2: sampling-only SE N", column(fit, "N", "se_sampling"))
    for age in ("young", "adult"):
        found |= series(fit, "phi", f"A2: phi_{age}", age=age)
        found |= indexed(f"A2: sampling-only SE phi_{age}", column(fit, "phi", "se_sampling", age=age))
        for model in ("B2", "D2"):
            found |= constant(rows(analysis, "estimates", model=model), "phi", f"phi_{age}", model, age=age)
    ages, tests = rows(analysis, "tests", test="age effect"), rows(analysis, "tests", test="fit of A2")
    found |= indexed("age test chi2", column(ages, "caught again", "stat")) | with_df(
        "age test total ({df})", ages, "total"
    )
    for name in ("component 1", "component 2"):
        found |= indexed(f"{name} chi2", np.nan_to_num(column(tests, name, "stat")), 2)
    return found | {
        "goodness of fit A2": one(tests, "total", "stat"),
        "goodness of fit A2 df": one(tests, "total", "df"),
    }


def test_tern():
    analysis = analysis_of("tern")
    fit, comparisons = rows(analysis, "estimates", model="A"), analysis.tables["comparisons"]
    found = shared_figures(analysis, "A", ["B", "D"]) | series(fit, "phi", "A: phi")
    found |= by_period(analysis.data, "standard", "A: ")
    found |= constant(fit, "mean_phi", "mean phi", "A") | constant(fit, "mean_p", "mean p", "A")
    printed_fit_of_a, its_df = 16.58, 13
    for model in "BD":
        found |= constant(rows(analysis, "estimates", model=model), "phi", "phi", model)
        stat, df = (one(comparisons, f"{model} against A", field) for field in ("stat", "df"))
        found[f"goodness of fit {model} ({its_df + df} df) = printed A + {model} vs A"] = (
            printed_fit_of_a + stat
        )
    check("tern", found)


def test_pike():
    analysis = analysis_of("pike")
    found = two_age_figures(analysis)
    for row in analysis.tables["age_difference"].itertuples():
        found[f"{row.name}: Z for phi_adult > phi_young"] = row.Z
    counts = count(analysis.data, 2)
    b2, d2 = (_fitted(analysis.fits["all", name], counts) for name in ("B2", "D2"))
    unpooled = [nested_test("", counts, *models, least=0) for models in ([b2], [d2], [d2, b2])]
    name = "unpooled chi2: B2 vs A2 ({} df), D2 vs A2 ({} df), D2 vs B2 ({} df)"
    found[name.format(*(test["df"] for test in unpooled))] = [test["stat"] for test in unpooled]
    check("pike", found)


def test_geese():
    analysis = analysis_of("geese")
    found = two_age_figures(analysis)
    for age, phi, se in (("young", 0.52, 0.029), ("adult", 0.68, 0.031)):
        corrected = classic.tag_loss((phi, se), 0.25, 0.05).iloc[0]
        found[f"collar-loss corrected phi_{age} (loss 0.25, SE 0.05; from {phi}, SE {se})"] = (
            corrected.estimate
        )
        found[f"collar-loss corrected SE phi_{age}"] = corrected.se
    tables = [table for *_, table in classic.contingency.fit_tables(analysis.data, "age_dependent")]
    found["goodness-of-fit tables before pooling, periods 2 and 3"] = {
        "component1": tables[:2],
        "component2": tables[2:],
    }
    check("geese", found)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "best"), [("pike", "D2"), ("geese", "B2")])
def test_the_specs_rank_the_two_age_models(name, best):
    models = mr.load_spec(ROOT / "model_specs" / f"{name}.toml").run()
    table, ours = models.table.set_index("name"), analysis_of(name).tables["models"].set_index("name")
    assert table.index[0] == best
    assert table["npar"].to_dict() == ours["npar"].to_dict()
    assert table["neg2loglik"].to_dict() == pytest.approx(ours["neg2loglik"].to_dict(), abs=1e-3)


def test_totals_give_the_same_estimates_as_their_histories():
    totals, histories = (
        analyse(read(ROOT / "tests/data/readers/jolly_files/jollyage_totals.txt")),
        analysis_of("pike"),
    )
    pd.testing.assert_frame_equal(totals.tables["estimates"], histories.tables["estimates"], atol=1e-4)
    assert any("fit of A2" in note and "totals" in note for note in totals.notes)


@pytest.mark.slow
def test_longer_intervals_change_only_the_unit_of_survival():
    yearly = analysis_of("tern")
    slower = analyse(datasets.table("tern").assign(year=lambda table: 2 * table.year))
    pd.testing.assert_frame_equal(slower.tables["comparisons"], yearly.tables["comparisons"], atol=1e-3)
    phi = [one(rows(analysis, "estimates", model="D"), "phi") for analysis in (yearly, slower)]
    assert phi[1] ** 2 == pytest.approx(phi[0], abs=1e-5)


def test_groups_are_analysed_apart():
    table = datasets.table("geese")
    grouped = analyse(
        build_data(table.ch.tolist(), table.freq.tolist(), table[["marked_as"]], groups=["marked_as"])
    )
    young = table[table.marked_as == "young"]
    alone = analyse(build_data(young.ch.tolist(), young.freq.tolist()))
    for name in ("estimates", "comparisons"):
        ours = rows(grouped, name, group="young").drop(columns="group").reset_index(drop=True)
        pd.testing.assert_frame_equal(ours, alone.tables[name], atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "histories", [["10", "01"], ["11"], ["100", "010", "001"], ["111"], ["0011", "0010"], ["1001", "1000"]]
)
@pytest.mark.parametrize("age", [None, 0])
def test_the_sparsest_data_still_give_a_report(histories, age):
    analysis = analyse(build_data(histories, age=age))
    estimates = analysis.tables["estimates"]
    remarked = estimates.reason.str.contains("SE of 0|estimate below")
    assert ((estimates.se.isna() | remarked) == (estimates.reason != "")).all()
    assert remarked[(estimates.se == 0) | (estimates.lcl < 0)].all()
    assert json.loads(json.dumps(analysis.to_dict(), allow_nan=False))["models"]
    assert not {"nan", "inf", "None"} & set(repr(analysis).split())


@pytest.mark.slow
def test_an_m_array_gives_survival_and_says_what_is_left_out():
    analysis = analysis_of("hawksbill")
    assert 0.9 < one(rows(analysis, "estimates", model="B"), "phi") <= 1
    assert any(note.startswith("Model A' is left out") for note in analysis.notes)


def test_no_model_has_a_limit_below_the_animals_known_alive():
    analysis = analysis_of("pike")
    adults = rows(analysis, "statistics", age="adult").set_index("time")
    estimates = analysis.tables["estimates"].dropna(subset="lcl").query("reason == ''")
    assert (estimates.lcl >= 0).all()
    for name, known in (("M", adults.m + adults.z), ("N", adults.n + adults.z)):
        found = estimates[estimates.name == name]
        assert set(found.model) == {"A2", "B2", "D2"}
        assert (found.lcl >= found.time.map(known)).all()


def test_the_report_and_its_json():
    analysis = analysis_of("pike")
    lines = [line.split() for line in repr(analysis).splitlines()]
    assert ["phi", "1", "young", "0.5125", "0.2344"] in [line[:5] for line in lines]
    assert ["B2", "against", "A2", "9.8280", "10"] in [line[:5] for line in lines]
    first_n = next(row for row in analysis.to_dict()["estimates"] if row["name"] == "N")
    assert first_n["estimate"] is None and first_n["reason"]


def test_a_group_with_no_young_keeps_the_age_of_its_survival():
    histories = ["1100", "1010", "1000", "1111", "0110", "0101", "0100", "0011", "0010"]
    records = {"ch": histories * 3, "freq": [9, 4, 20, 3, 8, 3, 15, 7, 12] * 3}
    frame = pd.DataFrame(records | {"site": ["a"] * 18 + ["b"] * 9, "marked_at": [0] * 9 + [1] * 18})
    estimates = analyse(mr.read(frame, groups=["site"], age="marked_at")).tables["estimates"]
    survival = estimates.query("model == 'D2' and name == 'phi'")
    assert sorted(zip(survival.group, survival.age, strict=True)) == [
        ("a", "adult"),
        ("a", "young"),
        ("b", "adult"),
    ]
