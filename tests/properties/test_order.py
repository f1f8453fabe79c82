"""No result depends on the order of the records, the levels, the models or the rows of a keyed table."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from tests.properties.results import assert_same_averages, assert_same_fit
from tests.properties.studies import ONE_OF_EACH_KIND, QUICK, SEXES, START, families, study_of


def shuffled(frame, seed):
    return frame.sample(frac=1, random_state=seed).reset_index(drop=True)


def with_levels_reversed(animals):
    return animals.assign(
        sex=pd.Categorical(animals.sex, SEXES[::-1]), stage=pd.Categorical(animals.stage, ["young", "adult"])
    )


@cache
def rearranged(family):
    """Other orders of the records, their columns, the groups, the levels and the weather, all at once."""
    study = study_of(family)
    animals = with_levels_reversed(shuffled(study.animals, seed=3))
    data = study.read(animals[animals.columns[::-1]], time_covariates=shuffled(study.weather(), seed=4))
    assert data.group_labels == study.data.group_labels[::-1]
    return mr.compare([model.fit(data) for model in study.models()])


@families(in_ci=ONE_OF_EACH_KIND)
def test_fits_to_rearranged_data_are_the_same(family):
    for fit, right in zip(rearranged(family).fits, study_of(family).fits.fits, strict=True):
        assert_same_fit(fit, right)


@families(in_ci=QUICK)
def test_records_may_be_merged(family):
    study = study_of(family)
    alike = study.animals.assign(lost=study.animals.freq < 0)
    merged = alike.groupby(list(alike.columns.drop("freq")), as_index=False).freq.sum().drop(columns="lost")
    assert len(merged) < len(alike)
    assert_same_fit(study.models()[0].fit(study.read(merged)), study.fits[0])


@families(in_ci=QUICK)
@pytest.mark.parametrize("seed", [1, 2])
def test_a_table_is_joined_by_its_keys_whatever_other_rows_it_has(family, seed):
    study = study_of(family)
    weather = study.weather()
    needed = weather.time.between(START, START + sum(study.gaps))
    kept = weather[needed | (np.random.default_rng(seed).random(len(weather)) < 0.5)]
    table = shuffled(kept, seed).rename(columns={"sex": "group"} if seed == 1 else {})
    name = next(name for name, declared in study.general.items() if "rain" in str(declared))
    fit = study.models()[0].fit(study.read(time_covariates=table))
    assert_same_fit(fit, study.fits[0])
    # Two readings could be wrong alike, so the model must also be linear in the rain that the table gives.
    second = 2 if family == "closed" else START + study.gaps[0]
    rows = fit.predict(name, sex=SEXES[1], time=second)
    rain = weather.set_index(["sex", "time"]).rain[SEXES[1], START + study.gaps[0]]
    at_rain = fit.predict(name, sex=SEXES[1], time=second, rain=rain)
    assert list(rows.estimate) == pytest.approx(list(at_rain.estimate))


@families(in_ci=QUICK)
def test_averages_do_not_depend_on_the_order_of_the_models(family):
    models = study_of(family).fits
    assert_same_averages(mr.compare([models[1], models[0]]), models)


@families(in_ci=QUICK)
@pytest.mark.parametrize("rearranged_first", [True, False])
def test_a_set_may_hold_fits_to_differently_ordered_copies(family, rearranged_first):
    right, other = study_of(family).fits, rearranged(family)
    fits = [other["general"], right["rival"]]
    assert_same_averages(mr.compare(fits if rearranged_first else fits[::-1]), right)
