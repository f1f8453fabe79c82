"""`mr.gof` with groups sampled on different occasions, losses, unequal intervals and a covariate."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mrlik as mr
from tests.independent import plain, tables
from tests.independent.plain import expit

GAPS = np.array([1, 0.5, 2, 1.25, 1, 0.75])


@cache
def simulate(states, count):
    rng, s = np.random.default_rng(3), len(states)
    animals = plain.some_animals(rng, count)
    male, mass = (animals.sex == "M").to_numpy(), animals.mass.to_numpy()
    dots = np.zeros((count, len(GAPS) + 1), bool)
    dots[male, 2] = dots[~male, 0] = True
    first = np.where(male, rng.choice([0, 0, 1, 3, 4, 5, 6], count), rng.choice([1, 1, 2, 3, 4, 5, 6], count))
    survival = expit(2 + 0.3 * mass - 0.4 * male) ** GAPS[:, None]
    p = expit(np.linspace(0.2, -0.4, s)[:, None] + 0.3 * mass)
    events = plain.multistate(survival, 0.6 * np.eye(s) + 0.4 / s, p).draw(rng, first, dots)
    return plain.as_study(animals, *plain.with_losses(rng, events, 0.08), "0" + states)


def components(study, **options):
    result = mr.gof(mr.read(study, groups=["sex"], **options))
    return {
        (row.test, row.group, row.occasion, None if pd.isna(row.state) else row.state): (row.stat, row.df)
        for row in result.components.itertuples()
    }


def assert_same(found, right):
    assert set(found) == set(right)
    for key, figures in right.items():
        assert_allclose(found[key], figures, atol=1e-5 if key[0].startswith("M.") else 1e-9, err_msg=str(key))


@pytest.mark.parametrize(("states", "count"), [("1", 120), ("1", 2000), ("AB", 800), ("ABC", 4000)])
def test_every_component(states, count):
    """The smaller studies need pooling and Fisher's test."""
    study = simulate(states, count)
    right = tables.components(study, states)
    assert_same(components(study, intervals=GAPS), right)
    assert_same(components(plain.rearranged(study), intervals=12 * GAPS, start=2001), right)
    result = mr.gof(mr.read(study, groups=["sex"], intervals=GAPS))
    stat, df = sum(right.values())
    assert (result.overall.stat, result.overall.df, result.chat) == pytest.approx((stat, df, stat / df))


def test_the_order_of_the_states_plays_no_part_unless_pooling_meets_a_tie():
    study = simulate("AB", 20_000)
    swapped = components(plain.renamed(study, "AB", "BA"))
    other = {"A": "B", "B": "A", None: None}
    assert_same({(*key[:3], other[key[3]]): figures for key, figures in swapped.items()}, components(study))


def test_a_robust_design_is_tested_on_its_primary_periods():
    study = simulate("1", 2000)
    rng = np.random.default_rng(4)
    samples = {".": [".."], "0": ["00"], "1": ["10", "01", "11"]}
    spread = study.assign(ch=["".join(rng.choice(samples[letter]) for letter in ch) for ch in study.ch])
    assert_same(components(spread, periods=[2] * 7, intervals=GAPS), tables.components(study, "1"))


def test_dots_that_differ_within_a_group_are_refused():
    with pytest.raises(mr.MrlikError, match="same chance of encounter"):
        mr.gof(mr.read(simulate("1", 120)))
