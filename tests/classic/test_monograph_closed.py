"""Every figure of Pollock et al. (1990) for closed populations, the robust design and study design."""

import json

import numpy as np
from scipy.special import chdtrc

from mrlik import classic, datasets
from mrlik.classic.heterogeneity import jackknife_estimate, order_statistics
from tests.classic.monograph import FOLDER, check, column, figures, indexed, one, series, with_df


def test_the_stored_figures_are_all_the_checkable_ones(shared):
    cases = sorted((shared / "papers").glob("pollock_*"))
    assert len(cases) == len(list(FOLDER.iterdir()))
    for case in cases:
        source = json.loads((case / "expected.json").read_text())
        wanted = {name: [entry["value"], entry["tolerance"]] for name, entry in source["reference"].items()}
        for entry in source["values"]:
            value = entry["printed" if entry["status"] == "reproduced" else "recomputed"]
            if value is not None:
                wanted[entry["name"]] = [value, entry["tolerance"]]
        assert {
            name: entry[:2] for name, entry in figures(case.name.removeprefix("pollock_")).items()
        } == wanted


def test_chapman():
    found = {}
    for example, *counts in datasets.table("two_samples").itertuples(index=False):
        N = classic.chapman(*counts).iloc[0]
        values = {"N": N.estimate, "var N": N.se**2, "SE N": N.se, "lower 95%": N.lcl, "upper 95%": N.ucl}
        found |= {f"{example}: {name}": value for name, value in values.items()}
    check("chapman", found)


def size_and_se(table):
    return [one(table, "N"), one(table, "N", "se")]


def interpolated_on_p_values(f):
    order = int(np.ceil(one(classic.jackknife(f), "N", "order")))
    below, here = chdtrc(1, order_statistics(f)[order - 1 : order + 1])
    size, variance = jackknife_estimate(f, order - 1 + (0.05 - below) / (here - below))
    return [size, variance**0.5]


def test_vole_jackknife():
    found = {"M0 integer N, p, SE by period": [], "Mt integer N, SE by period": []}
    losses = datasets.table("vole_losses").set_index("period")["losses"]
    for period, sample in datasets.table("vole_frequencies").groupby("period"):
        f, n = sample.f.to_numpy(float), sample.n.to_numpy()
        found[f"N + losses[{period}]"], found[f"SE[{period}]"] = size_and_se(
            classic.jackknife(f, losses=losses[period])
        )
        tests = classic.heterogeneity_test(f, n)
        assert list(tests.df) == [len(f) - 2, len(f) - 1]
        found[f"M0 vs Mh (t-2 df)[{period}]"], found[f"Mh goodness of fit (t-1 df)[{period}]"] = tests.stat
        fit = classic.jackknife(f)
        N = fit.iloc[0]
        by_order = np.array([size_and_se(classic.jackknife(f, order=k)) for k in range(len(f))])
        found[f"period {period} (no losses added)"] = {
            "N_order_0_up": by_order[:, 0],
            "se_order_0_up": by_order[:, 1],
            "chi2_order_k_vs_next": order_statistics(f),
            "selected_order": np.ceil(N.order),
            "weight_c": N.order % 1,
            "N": N.estimate,
            "se": N.se,
        }
        m0 = classic.model_m0(animals=f.sum(), captures=n.sum(), occasions=len(n))
        found["M0 integer N, p, SE by period"].append([one(m0, "N"), one(m0, "p"), one(m0, "N", "se")])
        found["Mt integer N, SE by period"].append(size_and_se(classic.model_mt(animals=f.sum(), caught=n)))
        if period == 4:
            found |= {"animals caught": f.sum(), "N": N.estimate, "SE N": N.se, "mean p": one(fit, "p")}
            found |= {"lower 95%": N.lcl, "upper 95%": N.ucl}
            name = "period 4 with interpolation on P-values (does NOT give the table): N, SE"
            found[name] = interpolated_on_p_values(f)
    check("vole_jackknife", found)


def test_robust_design():
    adults, ages = datasets.load("vole"), datasets.load("vole_ages")
    closed = datasets.table("vole_abundance").rename(columns={"period": "time", "N": "estimate"})
    open_fit = classic.jolly_seber(adults, adjust="all")
    found = (
        series(open_fit, "N", "Jolly-Seber N")
        | series(open_fit, "B", "Jolly-Seber B")
        | series(open_fit, "phi")
    )
    found |= indexed("sampling-only SE phi", column(open_fit, "phi", "se_sampling"))
    found |= series(classic.recruitment(adults, closed[closed.age == "adult"]), "B", "robust B")

    by_age = classic.age_dependent(ages)
    found |= indexed("phi_young (capped at 1)", column(by_age, "phi", age="young").clip(max=1))
    found |= indexed("phi_adult", column(by_age, "phi", age="adult"))
    found |= indexed("cov(phi_young, phi_adult)", column(by_age, "phi", "cov_older", age="young"))
    for age in ("young", "adult"):
        found |= indexed(f"sampling-only SE phi_{age}", column(by_age, "phi", "se_sampling", age=age))
    for period, occasions, animals, captures, losses in datasets.table("vole_young").itertuples(index=False):
        m0 = classic.model_m0(animals=animals, captures=captures, occasions=occasions, losses=losses)
        found |= series(m0, "N", "M0 young N", period) | series(m0, "p", "M0 young p", period)
    recruits = classic.recruitment(ages, closed, classes=2)
    found |= series(recruits, "immigrants") | indexed(
        "reproductive recruits", column(recruits, "local_recruits")
    )
    found |= indexed("SE reproductive recruits", column(recruits, "local_recruits", "se"))
    found |= with_df(
        "age test chi2 ({df}, no table omitted)", classic.age_test(ages, least_expected=0), "total"
    )
    check("robust_design", found)


def test_design():
    found = {}
    for model, N, k, period in [
        ("jolly_seber", 100, 10, 5),
        ("jolly_seber", 100, 5, 3),
        ("deaths_only", 200, 5, 3),
    ]:
        study = f"{model} N={N} k={k}"
        needed = classic.required_p(0.2, N, 0.75, k, model=model)
        for row in needed[needed.time == period].itertuples():
            found[f"{study}: p for {row.name}[{period}]"] = row.p
        precision = classic.expected_cv(N, 0.75, k, [0.29, 0.38, 0.40, 0.46, 0.76], model=model)
        for row in precision[precision.time == period].itertuples():
            found[f"{study}: CV of {row.name}[{period}] at p={row.p:.2f}"] = row.cv
    check("design", found)
