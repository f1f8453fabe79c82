"""Fits of every family for a release to save: small, regular, and on data that no known fault touches."""

import numpy as np
import pandas as pd

import mrlik as mr

OPEN = {"intervals": [1, 0.5, 2, 1.5], "start": 2001}
ROBUST = {"periods": [3, 3, 3, 3], "intervals": [1.5, 0.5, 2]}
RAIN = {"time_covariates": {"rain": [3, 1, 4, 2]}}
UNCERTAIN_STATE = {
    "states": ["A", "B", "dead"],
    "events": ["0", "A", "B", "U"],
    "initial": "pi * 0",
    "transitions": [["phi 0 *", "0 phi *", "0 0 1"], ["* psi 0", "psi * 0", "0 0 1"]],
    "observations": ["* known 0 unsure", "* 0 known unsure", "1 0 0 0"],
    "first_observations": ["0 sure 0 *", "0 0 sure *", "1 0 0 0"],
    "per_time": ["phi"],
}


def animals(model, releases, truth, **plan):
    """Simulated animals, a row for each."""
    frame = model.simulate(mr.plan(releases, **plan), truth, seed=1).to_frame()
    return frame.loc[frame.index.repeat(frame.freq.astype(int))].assign(freq=1).reset_index(drop=True)


def study(model, releases, truth, timing, *, layout="live", by="group", covariates=(), mishaps=(), **options):
    """Simulated data with two sexes, on which neither they nor the `covariates` have any effect."""
    rng = np.random.default_rng(2)
    frame = animals(model, releases, truth, layout=layout, by=by, **timing)
    frame["sex"] = rng.choice(["F", "M"], len(frame))
    for name in covariates:
        frame[name] = rng.integers(18, 22, len(frame))
    if "losses" in mishaps:
        frame.loc[(frame.sex == "F") & (rng.random(len(frame)) < 0.1), "freq"] = -1
    if "dots" in mishaps:  # the males, none of which is lost, are not sought on the third occasion
        males = frame.sex == "M"
        frame.loc[males, "ch"] = frame.ch[males].str.slice_replace(2, 3, ".")
        frame = frame[frame.ch.str.strip("0.") != ""]
    alike = frame.assign(lost=frame.freq < 0).groupby(["ch", "sex", *covariates, "lost"], as_index=False)
    return mr.read(pd.DataFrame(alike.freq.sum().drop(columns="lost")), groups=["sex"], **timing, **options)


def sound_fits():
    """Yields the name of a file, and the fit or model set to save in it."""
    both, mass, marked = ("losses", "dots"), ["mass"], [150, 150, 150, 150, 0]
    survival = {"phi": 0.75, "p": 0.55}

    birds = study(mr.CJS(), marked, survival, OPEN, covariates=mass, mishaps=both, **RAIN)
    yield "cjs", mr.CJS(phi="~ sex + scale(mass) + rain", p="~ td").fit(birds)
    by_hand = mr.CJS(
        phi=mr.PIM({"F": [[1, 2, 2, 2], [1, 2, 2], [1, 2], [1]], "M": 2}),
        p=mr.PIM([3, 3, 3, 4]),
        design={"phi": [1, 1, 0, 0], "young": [1, 0, 0, 0], "mass": ["mass", 0, 0, 0], "p": [0, 0, 1, 0]},
        fixed={4: 0.55},
    )
    yield "cjs_by_pims", by_hand.fit(birds)
    declared = [mr.CJS(), mr.CJS(phi="~ I(age > 1)", link="cloglog"), mr.CJS(p=0), mr.CJS(p="~ time", npar=6)]
    yield "model_set", mr.compare(declared, birds, chat=1.3)

    weights = ["w1", "w2", "w3", "w4"]
    weighed = study(mr.CJS(), [60, 60, 60, 60, 0], survival, OPEN, covariates=weights, mishaps=both)
    yield "cjs_covariate_by_occasion", mr.CJS(phi="~ w").fit(weighed)
    counted = study(mr.CJS(), [150] * 5, survival, OPEN, mishaps=["losses"])
    yield "cjs_abundance", mr.CJS(p="~ time", abundance=True).fit(counted)

    data = study(
        mr.Transient(), marked, survival | {"tau": 0.35}, OPEN, covariates=mass, mishaps=both, **RAIN
    )
    yield "transient", mr.Transient(tau="~ sex + mass", p="~ scale(rain)").fit(data)

    truth, sites = {"S": 0.8, "p": 0.6, "psi": 0.25}, {"A": marked, "B": marked}
    data = study(mr.Multistate(), sites, truth, OPEN, by="state", mishaps=both, **RAIN)
    yield "multistate", mr.Multistate(S="~ state + rain", p="~ sex", psi="~ 0 + state:to").fit(data)

    truth = {"pi": 0.4, "phi": 0.8, "psi": 0.2, "known": 0.45, "unsure": 0.15, "sure": 0.7}
    data = study(mr.Multievent(**UNCERTAIN_STATE), {"A": marked}, truth, OPEN, by="state", mishaps=both)
    yield "multievent", mr.Multievent(**UNCERTAIN_STATE, phi="~ sex").fit(data)

    caught = [400, 0, 0, 0, 0]
    data = study(mr.Closed(), caught, {"p": 0.3}, {}, covariates=mass, mishaps=both)
    yield "closed", mr.Closed(p="~ sex + scale(mass) + c").fit(data)
    data = study(mr.Closed(), caught, {"p": 0.3}, {}, mishaps=both)
    yield "closed_full", mr.Closed(p="~ time", likelihood="full").fit(data)
    mixture = mr.Closed(p="~ mixture", mixtures=2)
    yield "closed_mixture", mixture.fit(study(mixture, caught, {"pi": 0.5, "p": [0.2, 0.7]}, {}))

    truth, arrivals = {"S": 0.8, "gamma_pp": 0.3, "p": 0.5}, [200, 80, 80, 40]
    data = study(mr.Robust(emigration="random"), arrivals, truth, ROBUST, covariates=mass, mishaps=both)
    options = {"emigration": "random", "gamma_pp": "~ time", "last_gamma": "previous"}
    yield "robust", mr.Robust(S="~ sex + mass", p="~ session", **options).fit(data)

    truth |= {"gamma_p": 0.5, "pent": 0.25, "phi": 0.7, "p": 0.6}
    data = study(mr.OpenRobust(), [400, 150, 150, 50], truth, ROBUST, mishaps=both)
    yield "open_robust", mr.OpenRobust(S="~ sex", pent="~ session").fit(data)

    truth = survival | {"pent": 0.15}
    data = study(mr.POPAN(), [800, 0, 0, 0, 0], truth, OPEN, mishaps=["dots"], **RAIN)
    yield "popan", mr.POPAN(phi="~ rain", p="~ sex").fit(data)
    data = study(
        mr.Pradel(), [600, 0, 0, 0, 0], survival | {"f": 0.3}, OPEN, covariates=mass, mishaps=["dots"]
    )
    yield "pradel", mr.Pradel(phi="~ scale(mass)", lam="~ sex").fit(data)

    data = study(
        mr.KnownFate(), [80, 40, 20, 0], {"S": 0.8}, OPEN, layout="followed", covariates=mass, **RAIN
    )
    yield "known_fate", mr.KnownFate(S="~ sex + mass + rain").fit(data)
    data = study(
        mr.Recovery(), [400] * 4, {"S": 0.6, "r": 0.3}, OPEN, layout="paired", covariates=mass, **RAIN
    )
    yield "recovery", mr.Recovery(S="~ scale(mass)", r="~ sex + rain").fit(data)
    truth = {"S": 0.7, "p": 0.5, "r": 0.3, "F": 0.75}
    data = study(mr.LiveDead(), [300] * 4, truth, OPEN, layout="paired", covariates=mass)
    yield "live_dead", mr.LiveDead(S="~ sex", p="~ scale(mass)").fit(data)
