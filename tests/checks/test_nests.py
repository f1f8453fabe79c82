"""What is computed after a fit to nests: their schedules of checks, the Pearson test and predictions."""

import numpy as np
import pandas as pd
import pytest

import mrlik as mr

SEASON = 66


def nests(seed, gaps, survival=lambda day: 0.95):
    rng, rows = np.random.default_rng(seed), []
    for found in rng.integers(1, 40, 400):
        end, last_active, seen = found + rng.integers(10, 26), found, found
        while last_active < end and rng.random() < survival(last_active):
            last_active += 1
        while seen < end and (checked := min(seen + rng.choice(gaps), end)) <= last_active:
            seen = checked
        rows.append((found, seen, checked, int(seen < end)))
    return pd.DataFrame(rows, columns=["FirstFound", "LastPresent", "LastChecked", "Fate"])


def schedules(table):
    return mr.Nest().design(mr.read(table, occasions=SEASON)).encode()


def test_they_keep_what_was_recorded_whatever_the_order_of_the_nests():
    table = nests(0, [2, 3, 7])
    histories, decode = schedules(table), mr.Nest().extras.history_format.decode
    np.testing.assert_array_equal(schedules(table[::-1]).events, histories.events[::-1])
    np.testing.assert_array_equal(decode(histories), mr.read(table, occasions=SEASON).events)


def test_they_have_the_intervals_in_which_nests_failed():
    table = pd.DataFrame(
        {"FirstFound": [1, 3], "LastPresent": [21, 7], "LastChecked": [21, 11], "Fate": [0, 1]}
    )
    days = [np.flatnonzero(own >= 0) + 1 for own in schedules(table).events]
    assert [own.tolist() for own in days] == [[1, 5, 9, 13, 17, 21], [3, 7, 11, 15, 19, 23]]


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("gaps", "survival", "least", "most"),
    [
        ([5], lambda day: 0.95, 0.01, 0.12),
        ([2, 3, 4, 7, 10], lambda day: 0.95, 0.01, 0.12),
        ([3, 4, 5], lambda day: 0.97 if day < 30 else 0.92, 0.85, 1),
    ],
)
def test_the_pearson_test_keeps_near_its_level_and_has_power(gaps, survival, least, most):
    fits = (mr.Nest().fit(mr.read(nests(seed, gaps, survival), occasions=SEASON)) for seed in range(200))
    assert least <= np.mean([fit.pearson().p < 0.05 for fit in fits]) <= most


def test_the_mean_age_on_a_day_is_that_of_the_nests_under_watch():
    days = {"FirstFound": [1, 2, 5], "LastPresent": [3, 4, 6], "LastChecked": [3, 4, 6], "Fate": 0}
    means = mr.Nest(S="~ NestAge").design(mr.read(pd.DataFrame(days).assign(AgeFound=[0, 5, 2]))).means
    assert [means[f"NestAge{day}"] for day in (1, 2, 3, 5)] == [0, 3, 6, 2]


@pytest.mark.slow
def test_success_is_predicted_at_a_covariate_and_an_age_at_finding_is_refused():
    table = nests(0, [5]).assign(AgeFound=np.arange(400) % 7, cover=np.arange(400) % 3)
    fit = mr.Nest(S="~ NestAge + cover", attempt=20).fit(mr.read(table, occasions=SEASON))
    daily = fit.predict("S", NestAge=range(20), cover=2).estimate
    assert fit.predict("success", cover=2).estimate.tolist() == pytest.approx([daily.prod()])
    with pytest.raises(mr.MrlikError, match="Give NestAge instead"):
        fit.predict("S", AgeFound=3)
    with pytest.raises(mr.MrlikError, match="share their days of checking"):
        fit.estimate_chat("fletcher")
