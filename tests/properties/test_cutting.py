"""Data cut or pooled by mrlik give the results of a file that was cut or pooled beforehand.

For pooling, a study's animals are first given the detail that pooling takes away again.
"""

import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from tests.conftest import exhaustive, slow
from tests.families.examples import IN_PACKAGE
from tests.properties.results import assert_same_averages, assert_same_fit
from tests.properties.studies import QUICK, START, STUDIES, families, study_of

WITH_STATES = ("multistate", "multievent")
WITH_SINGLE_SAMPLES = [name for name, own in STUDIES.items() if own.layout == "live" and not own.periods]


def saved(animals, folder):
    animals.to_csv(folder / "animals.csv", index=False)
    return folder / "animals.csv"


@families(in_ci=QUICK)
def test_selected_records(family, tmp_path):
    """What is left out would move every mean, and holds a group that comes first, with its own weather."""
    study = study_of(family)
    others = study.simulate(seed=2).assign(mass=9.0, fat1=7.0).replace({"sex": {"F": "Chick"}})
    weather = study.weather()
    weather = pd.concat([weather.query("sex == 'F'").assign(sex="Chick", rain=50.0), weather])
    data = study.read(pd.concat([others, study.animals]), time_covariates=weather)
    selected, from_file = data.select(data.to_frame().mass < 9), study.read(saved(study.animals, tmp_path))
    models, right = (mr.compare(study.models(), own) for own in (selected, from_file))
    for fit, right_fit in zip(models.fits, right.fits, strict=True):
        assert_same_fit(fit, right_fit)
    assert_same_averages(models, right)
    scaled = study.model(**{(*study.per_time, "p")[0]: "~ scale(rain)"})
    assert np.array_equal(scaled.design(selected).matrix, scaled.design(from_file).matrix)


@families(in_ci=["multistate"], among=WITH_STATES)
def test_pooled_states_are_fitted_by_cjs(family, tmp_path):
    study, model = study_of(family), mr.CJS(phi="~ sex + rain", p="~ fat")
    animals = study.animals.assign(ch=study.animals.ch.str.replace("[A-Z]", "1", regex=True))
    assert_same_fit(model.fit(study.data.pool_states()), model.fit(study.read(saved(animals, tmp_path))))


@families(in_ci=QUICK, among=[name for name in IN_PACKAGE if name not in (*WITH_STATES, "nest", "barker")])
def test_pooled_states(family):
    study, rng = study_of(family), np.random.default_rng(1)
    codes = ["A", "B"] if study.layout == "live" else ["1"]  # live-dead pairs have no states
    histories = study.animals.ch.str.replace("1", lambda _: rng.choice(codes), regex=True)
    pooled = study.read(study.animals.assign(ch=histories)).pool_states()
    assert_same_fit(study.models()[0].fit(pooled), study.fits[0])


def two_samples(code, codes, rng):
    """Two samples that pool to `code`. An animal seen twice counts as it was last seen."""
    if code in "0.":
        return rng.choice(["00", "0.", ".0"]) if code == "0" else ".."
    return rng.choice([code + "0", "0" + code, "." + code, rng.choice(codes) + code])


@families(in_ci=["closed", "popan"], among=WITH_SINGLE_SAMPLES)
@pytest.mark.parametrize("detail", ["by period", "by sample", "unmeasured", "after a loss"])
def test_pooled_periods(family, detail):
    """Of values by sample, a period has an animal's last known one, and none is known after its loss."""
    study, rng = study_of(family), np.random.default_rng(1)
    animals, weather, codes = study.animals.copy(), study.weather(), study.data.codes
    animals["ch"] = ["".join(two_samples(code, codes, rng) for code in ch) for ch in animals.ch]
    if detail != "by period":
        weather = pd.concat([weather.assign(sample=2), weather.assign(sample=1)])
        for period in range(1, study.n_periods + 1):
            fat = study.animals[f"fat{period}"]
            lost_on_first = (animals.freq < 0) & (animals.ch.str.rstrip("0.").str.len() == 2 * period - 1)
            first, second = {
                "by sample": (fat.where(lost_on_first, 9.0), fat),
                "unmeasured": (fat, fat.mask(rng.random(len(fat)) < 0.3)),
                "after a loss": (fat, fat.mask(lost_on_first, 9.0)),
            }[detail]
            animals[f"fat{2 * period - 1}"], animals[f"fat{2 * period}"] = first, second
    data = study.read(animals, periods=[2] * study.n_periods, time_covariates=weather)
    assert_same_fit(study.models()[0].fit(data.pool_periods()), study.fits[0])


@pytest.mark.parametrize("number", [exhaustive(1), slow(2), exhaustive(4)])
@pytest.mark.parametrize("axis", ["period", "sample"])
def test_one_period_of_a_robust_design(number, axis, tmp_path):
    study, rng = study_of("robust"), np.random.default_rng(1)
    animals, edges = study.animals.copy(), np.cumsum([0, *study.periods])
    samples = range(edges[number - 1], edges[number])
    sessions = START + np.cumsum([0, *study.gaps])
    places = [
        (sex, at, n + 1)
        for sex in "FM"
        for at, size in zip(sessions, study.periods, strict=True)
        for n in range(size)
    ]
    effort = pd.DataFrame(places, columns=["sex", "session", "sample"]).assign(
        rain=rng.normal(size=len(places))
    )
    if axis == "sample":
        animals = animals.assign(
            **{f"fat{n + 1}": rng.choice([0, 1.5], len(animals)) for n in range(edges[-1])}
        )
    else:
        effort["rain"] = effort.groupby(["sex", "session"]).rain.transform("first")
    data = study.read(animals, time_covariates=effort.sample(frac=1, random_state=1))

    caught_later = animals.ch.str[samples.stop :].str.contains("1")
    cut = animals[["sex", "mass"]].assign(
        ch=animals.ch.str[samples.start : samples.stop],
        freq=animals.freq.where(~caught_later, 1),
    )
    if axis == "sample":
        cut = cut.assign(**{f"fat{i}": animals[f"fat{n + 1}"] for i, n in enumerate(samples, 1)})
    else:
        cut["fat"] = animals[f"fat{number}"]
    own_effort = effort[effort.session == sessions[number - 1]].drop(columns="session")
    from_file = mr.read(
        saved(cut[cut.ch.str.contains("1")], tmp_path),
        groups=["sex"],
        time_covariates=own_effort.rename(columns={"sample": "time"}),
    )
    model = mr.Closed(p="~ fat + rain")
    assert_same_fit(model.fit(data.period(number)), model.fit(from_file))
