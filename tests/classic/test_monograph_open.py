"""Every figure of Pollock et al. (1990) for the open models that have a closed form."""

import numpy as np

from mrlik import classic, datasets
from mrlik.data.readers.build import build_data
from tests.classic.monograph import by_period, check, column, indexed, one, series, with_df


def as_tabled(data, **options):
    """The estimates as Chapter 4 prints them, with phi cut back to 1 and B to 0."""
    fit = classic.jolly_seber(data, adjust="all", **options)
    found = series(fit, "N") | series(fit, "phi") | series(fit, "B") | {"mean p": one(fit, "mean_p")}
    found |= indexed("phi", column(fit, "phi").clip(max=1)) | indexed("B", column(fit, "B").clip(min=0))
    return found | by_period(data, "all", **options)


def test_squirrel():
    check("squirrel", as_tabled(datasets.load("squirrel")))


def test_dove():
    check("dove", as_tabled(datasets.load("dove"), unmarked="counted"))


def test_alligator():
    check("alligator", as_tabled(datasets.load("alligator")))


def vole_histories():
    """Histories with the voles' totals and the contingency tables of Table 4.9."""
    totals = datasets.table("vole").set_index("period")
    tables = datasets.table("vole_fit_tables").set_index(["component", "period"])
    animals, awaited = [], []
    for period, row in totals.iterrows():
        if period in tables.loc[2].index:
            split = tables.loc[2, period]
            earlier = [animal for animal in awaited if animal[0] < period - 1]
            latest = [animal for animal in awaited if animal[0] == period - 1]
            old = earlier[: split.row1_old] + latest[: split.row1_new]
            awaited = earlier[split.row1_old :] + latest[split.row1_new :]
        else:
            old, awaited = awaited, []
        new = [[] for _ in range(row.n - row.m)]
        animals += new
        for animal in old + new:
            animal.append(period)
        fates = tables.loc[1, period] if period in tables.loc[1].index else [0, row.r, len(old), len(new)]
        again_old, again_new, gone_old, gone_new = fates
        awaited += old[:again_old] + new[:again_new]
        for lost in old[again_old + gone_old :] + new[again_new + gone_new :]:
            lost.append("lost")
    histories = ["".join(str(int(period in animal)) for period in totals.index) for animal in animals]
    return build_data(histories, [-1 if "lost" in animal else 1 for animal in animals])


def test_vole():
    data = datasets.load("vole")
    tests, indices = classic.goodness_of_fit(vole_histories()), classic.minimum_alive(data)
    found = as_tabled(data) | {
        "overall chi2": one(tests, "total", "stat"),
        "overall df": one(tests, "total", "df"),
    }
    for name in ("component 1", "component 2"):
        found |= indexed(f"{name} chi2", np.nan_to_num(column(tests, name, "stat")), 2)
    found["enumeration estimators by period"] = {
        "phi": column(indices, "return_rate"),
        "N": column(indices, "minimum_alive"),
    }
    check("vole_jolly_seber", found)


def test_wood_duck():
    data = datasets.load("wood_duck")
    deaths, full = classic.deaths_only(data), classic.jolly_seber(data)
    found = series(deaths, "N", "deaths-only N", se="full SE") | series(deaths, "phi", "deaths-only phi")
    found |= series(full, "N", "Jolly-Seber N") | series(full, "phi", "Jolly-Seber phi")
    found["deaths-only sampling-only SE N (equation 5.7)"] = column(deaths, "N", "se_sampling")[:2]
    # Table 5.4 counts the two birds that were not released as never caught again.
    first, second = datasets.table("wood_duck_fit_tables").iloc[:, 2:].to_numpy()
    histories = build_data(["111", "011", "110", "010", "101", "001"], [*first, *second[2:]])
    tests = classic.goodness_of_fit(histories, model="deaths_only")
    found |= {f"{name} chi2": one(tests, name, "stat") for name in ("component 1", "component 2")}
    found |= {"component 1 P": one(tests, "component 1", "p"), "overall P": one(tests, "total", "p")}
    check("wood_duck", found | with_df("overall chi2 ({df})", tests, "total"))


def test_sandpiper():
    data = datasets.load("sandpiper")
    fit, tests = classic.model_2(data), classic.model_2_test(data)
    found = series(fit, "phi_new") | series(fit, "phi_old") | series(fit, "p")
    found["Jolly-Seber vs Model 2 chi2"] = one(tests, "total", "stat")
    found["Jolly-Seber vs Model 2 df"] = one(tests, "total", "df")
    check("sandpiper", found)
