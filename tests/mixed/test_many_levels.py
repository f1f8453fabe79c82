"""What keeps a factor with hundreds of levels cheap, against plain dense arithmetic."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from scipy.special import expit

import mrlik as mr
from mrlik.engine import newton
from mrlik.engine.bordered import Factored, Pattern
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.objective import Value
from mrlik.engine.starts import Start
from mrlik.engine.trust_region import TrustRegion
from mrlik.engine.valley import ValleyRegion
from tests.mixed import studies
from tests.mixed.studies import GAPS, numerical_gradient, numerical_hessian

N_SITES = 120
LAYOUTS = {
    "one factor": ([1] * 9, 0, (9, 1)),
    "nested factors of unequal sizes": ([3, 1, 2, 3, 3, 2, 3, 3], 0, (8, 3)),
    "crossed factors": ([1] * 30, 3, (30, 1)),
    "nested and crossed": ([2, 1, 2] * 10, 2, (30, 2)),
    "nothing apart": ([6], 0, (0, 1)),
}
"""The sizes of the blocks and of the border; and how many blocks of what size should be found."""


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_bordered_matrix_does_what_a_dense_one_does(name):
    (sizes, width, found), rng = LAYOUTS[name], np.random.default_rng(0)
    meets = np.pad(block_diag(*(np.ones((size, size)) for size in sizes)), (0, width), constant_values=1)
    order = rng.permutation(len(meets))
    meets = meets[np.ix_(order, order)]
    pattern = Pattern(np.flatnonzero(meets), (order >= sum(sizes)).astype(int))
    assert pattern.layout.in_blocks.shape == found

    matrix, other = (meets * (own + own.T) for own in rng.normal(size=(2, *meets.shape)))
    matrix -= np.eye(len(matrix)) * (np.linalg.eigvalsh(matrix)[0] + 0.8)
    entries, inverse = (pattern.row, pattern.column), np.linalg.inv(matrix + np.eye(len(matrix)))
    factored, right = Factored(pattern, matrix[entries], 1), rng.normal(size=(len(matrix), 2))
    assert factored.log_determinant == pytest.approx(-np.linalg.slogdet(inverse)[1])
    for own, expected in (
        (factored.solve(right), inverse @ right),
        (factored.solve(right[:, 0]), inverse @ right[:, 0]),
        (factored.inverse, inverse[entries]),
        (factored.whole_inverse(), inverse),
        (factored.between_inverses(other[entries]), (inverse @ other @ inverse)[entries]),
    ):
        np.testing.assert_allclose(own, expected, atol=1e-10)
    with pytest.raises(np.linalg.LinAlgError):
        Factored(pattern, matrix[entries], 0.79)


@cache
def plots():
    """Each of the study's sites in 20, with about six animals to a plot."""
    study = studies.study()
    site = pd.Categorical(study.site, studies.SITES).codes
    return site + len(studies.SITES) * (study.groupby("site").cumcount().to_numpy() % 20)


@cache
def fit_to_plots():
    frame = studies.study().assign(plot=[f"p{own:03}" for own in plots()])
    data = mr.read(frame, groups=["sex"], intervals=GAPS.tolist())
    return mr.CJS(phi="~ mass + (1 | plot)", p="~ sex").fit(data)


def laplace_by_plot(outer):
    """Minus the log of the marginal likelihood, from one integral for each plot."""
    study, plot, step = studies.study(), plots(), 3e-3
    p = expit(outer[2] + outer[3] * (study.sex == "M").to_numpy())

    def penalised(standardised):
        phi = expit(outer[0] + outer[1] * study.mass.to_numpy() + outer[4] * standardised[plot])
        return standardised**2 / 2 - np.bincount(plot, np.log(studies.chances(phi[:, None], p[:, None])))

    mode = np.zeros(N_SITES)
    for _ in range(7):
        below, here, above = (penalised(mode + own) for own in (-step, 0, step))
        curvature = (below - 2 * here + above) / step**2
        mode -= (above - below) / (2 * step) / curvature
    return (here + np.log(curvature) / 2).sum()


@pytest.mark.slow
def test_many_small_plots_with_groups_unequal_intervals_losses_dots_and_a_covariate():
    fit = fit_to_plots().with_ci("wald")
    outer, se = (np.append(fit.beta[column], fit.sd[column]) for column in ("estimate", "se"))
    assert fit.converged
    assert fit.neg2loglik == pytest.approx(2 * laplace_by_plot(outer), abs=1e-4)
    assert np.abs(numerical_gradient(laplace_by_plot, outer, 0.001) * se).max() < 0.001
    covariance = np.linalg.inv(numerical_hessian(laplace_by_plot, outer, 0.005))
    np.testing.assert_allclose(se, np.sqrt(covariance.diagonal()), rtol=0.001)


@pytest.mark.slow
def test_fitting_never_writes_out_the_columns_of_the_effects(monkeypatch):
    fit = fit_to_plots()
    monkeypatch.delattr("mrlik.design.matrices.SparseEntries.matrix_of")
    assert fit.model.fit(fit.data).neg2loglik == fit.neg2loglik


def moves(sites):
    rng = np.random.default_rng(1)
    events = rng.choice(list("0ABC"), (900, 4), p=[0.4, 0.2, 0.2, 0.2])
    events[:, 0] = rng.choice(list("ABC"), len(events))
    columns = {"site": rng.choice(sites, len(events)), "sex": rng.choice(["F", "M"], len(events))}
    return mr.read(pd.DataFrame({"ch": ["".join(own) for own in events], **columns}), groups=["sex"])


@pytest.mark.parametrize(
    ("formula", "fixed", "sorts"),
    [
        ("~ to", {}, 1),
        ("~ to + I(sex == 'M' and to == 'C')", {}, 2),
        ("~ to", {"site == 's1' and to == 'C'": 0.1}, 2),
        ("~ to + I(site == 's2')", {"site == 's1' and to == 'C'": 0}, 3),
    ],
)
def test_strata_stand_in_for_each_other_only_where_the_effects_alone_part_them(formula, fixed, sorts):
    data = moves([f"s{number}" for number in range(30)])
    plain, mixed = (
        Likelihood.of(mr.Multistate(psi={"formula": formula + more, "fixed": fixed}).design(data))
        for more in ("", " + (1 | site)")
    )
    without = mixed.without_effects
    assert len(set(without.space.stand_in)) == sorts
    assert len(without.calls.blocks) < len(mixed.calls.blocks)
    theta = Start.of(mixed).generic
    beta = (without.space.basis @ theta)[~mixed.space.design.is_effect]
    assert without.value(theta).loglik == pytest.approx(plain.value(plain.space.to_theta @ beta).loglik)


def test_groups_with_an_abundance_each_keep_their_own():
    frame = pd.DataFrame({"ch": ["110", "011", "100", "111"] * 3, "site": np.repeat(list("abc"), 4)})
    design = mr.Closed(p="~ (1 | site)", f0="~ 1", likelihood="full").design(mr.read(frame, groups=["site"]))
    assert Likelihood.of(design).space.without_effects.stand_in.tolist() == [0, 1, 2]


class Valley:
    """A steep circle, whose floor falls slightly towards the angle 0."""

    needs_barrier, hessian_cost, sample, start = False, 0.0, None, np.array([np.cos(2), np.sin(2)])

    def __init__(self):
        self.space, self.n_hessians = self, 0

    def step_length(self, step):
        return np.abs(step).max()

    def value(self, theta, barrier):
        radius = np.linalg.norm(theta)
        height = 500 * (radius - 1) ** 2 - 0.05 * theta[0]
        return Value(height, 1000 * (radius - 1) * theta / radius - [0.05, 0], -height, valid=True)

    def hessian(self, theta, barrier):
        self.n_hessians += 1
        return numerical_gradient(lambda there: self.value(there, barrier).gradient, theta)


def test_a_curved_valley_is_followed_in_far_fewer_steps():
    straight, corrected = Valley(), Valley()
    for valley, kind in ((straight, TrustRegion), (corrected, ValleyRegion)):
        end = newton.minimise(valley, valley.start, 0.0, 1e-9, newton.MOST_STEPS, kind)
        assert (end.converged, end.theta) == (True, pytest.approx([1, 0], abs=1e-3))
    assert corrected.n_hessians < straight.n_hessians / 3
