"""Scoring, pooling and mixture fits of single tables."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import optimize, stats
from scipy.special import softmax, xlogy

from mrlik.checks.ucare.mixtures import fit_mixtures, score_mixtures
from mrlik.checks.ucare.pooling import pool_ends, pool_mixtures, pool_smallest
from mrlik.checks.ucare.scoring import expected_counts, score_table


def tables(rows, columns):
    return arrays(float, st.tuples(rows, columns), elements=st.integers(0, 15), fill=st.nothing())


@given(tables(st.just(2), st.just(2)))
def test_two_by_two_scores_agree_with_scipy(table):
    score = score_table(table, signed=True)
    if expected_counts(table).min() == 0:
        assert (score.stat, score.df, score.method) == (0, 0, None)
        assert math.isnan(score.p)
        return
    if expected_counts(table).min() < 2:
        method, p = "Fisher", stats.fisher_exact(table).pvalue
    else:
        method, p = "Pearson", stats.chi2_contingency(table, correction=False).pvalue
    assert (score.method, score.df, score.p) == (method, 1, pytest.approx(p))
    assert score.z**2 == pytest.approx(score.stat)
    assert score.z * np.linalg.det(table) >= -1e-9


def test_exact_statistic_stays_finite_when_p_underflows():
    score = score_table(np.array([[200.0, 0], [0, 1e6]]))
    log_p = math.log(2) + stats.norm.logsf(math.sqrt(score.stat))
    assert log_p == pytest.approx(-math.log(math.comb(1_000_200, 200)))


def test_ends_are_pooled_late_first_then_where_fewer():
    assert pool_ends(np.array([[1, 9, 9, 9, 8]] * 2)).tolist() == [[10, 9, 17]] * 2


def test_smallest_columns_merge_even_when_apart():
    assert pool_smallest(np.array([[1, 9, 2, 8]] * 2)).tolist() == [[3, 9, 8]] * 2


@given(tables(st.integers(2, 5), st.integers(2, 7)))
def test_pooling_keeps_every_animal_and_ends_scorable(table):
    for before, after in [(table, pool_smallest(table)), (table[:2], pool_ends(table[:2]))]:
        assert after.sum() == before.sum()
        assert after.shape == (2, 2) or expected_counts(after).min() >= 2


@given(tables(st.just(6), st.integers(6, 9)))
def test_bases_are_never_merged(table):
    pooled = pool_mixtures(table, 3)
    assert min(pooled.shape) >= 4
    assert pooled.sum() == table.sum()
    assert pooled[-3:].sum(axis=1).tolist() == table[-3:].sum(axis=1).tolist()


def test_exact_mixtures_score_zero():
    bases = np.array([[40.0, 8, 12, 20], [8, 40, 20, 12]])
    score = score_mixtures(np.array([[0.25, 0.75], [1, 0]]) @ bases, bases)
    assert (score.stat, score.df) == (pytest.approx(0, abs=1e-5), 4)


def test_one_basis_gives_the_test_of_independence():
    table = np.array([[30.0, 12, 9], [14, 25, 11]])
    assert score_mixtures(table[:1], table[1:]).stat == pytest.approx(score_table(table).stat)


@pytest.mark.parametrize("seed", range(4))
def test_no_general_optimiser_finds_a_better_mixture(seed):
    rng = np.random.default_rng(seed)
    table = rng.poisson(20 * rng.random((4, 4))).astype(float)

    def loss(x):
        bases = softmax(x[4:].reshape(2, 4), axis=1)
        return -xlogy(table, np.vstack([softmax(x[:4].reshape(2, 2), axis=1) @ bases, bases])).sum()

    best = min(optimize.minimize(loss, rng.normal(size=12)).fun for _ in range(3))
    ours = -xlogy(table, fit_mixtures(table, 2) / table.sum(axis=1, keepdims=True)).sum()
    assert best - 0.01 < ours < best + 1e-6
