"""The models of `oracles_of_animals` and `oracles_of_sites` against them.

Each cell has a value of its own in each group and cohort. The data have unequal intervals, dots and losses.
"""

from functools import partial

import numpy as np
import pytest

from tests.conftest import exhaustive, slow
from tests.families import oracles, oracles_of_animals, oracles_of_sites
from tests.families.evaluate import Evaluated, cells_of, varying_labels
from tests.families.examples import EXAMPLES, FULL, GAPS, MOVING, ROBUST, family_of
from tests.families.oracles_of_animals import first_seen, in_periods, missed
from tests.families.test_oracles import availability_of, survival_of

PERIODS, SESSION_GAPS = ROBUST["periods"], ROBUST["intervals"]
SESSIONS = oracles.times_of(SESSION_GAPS)
SIZE = 200


def untidy(name, dots="scattered"):
    """An abundance needs its dots "by group": no male is then sought on the second occasion."""
    rng, example = np.random.default_rng(2), EXAMPLES[name]
    every = example.histories()
    weight = np.array([2.0 ** history.count("0") for history in every])
    codes = np.array([list(history) for history in rng.choice(every, SIZE, p=weight / weight.sum())])
    sex = rng.choice(["F", "M"], SIZE)
    if dots == "scattered":
        codes[(codes == "0") & (rng.random(codes.shape) < 0.15)] = "."
    if dots == "by group":
        sex[codes[:, 1] != "0"] = "F"
        codes[sex == "M", 1] = "."
    histories = ["".join(history) for history in codes]
    ends_in_hand = [example.layout == "live" or len(own.rstrip("0.")) % 2 == 1 for own in histories]
    is_lost = (rng.random(SIZE) < 0.25) & ends_in_hand & example.losses
    return example.read(histories, rng.integers(1, 4, SIZE) * np.where(is_lost, -1, 1), ["sex"], sex=sex)


class Saturated:
    """An example's model with a random value for every cell."""

    def __init__(self, name, data, **options):
        self.example = EXAMPLES[name]
        options = self.example.settings[""] | options
        formulas = {
            own.name: "~ 0 + " + ":".join(["sex", *varying_labels(own), *["cohort"] * own.cells.triangular])
            for own in cells_of(name, options)
        }
        self.model = Evaluated(family_of(name)(**options, **formulas), data)
        self.data, self.beta = self.model.design.data, self.model.random_betas(self.example.truth)
        self.real = self.model.reals(self.beta)

    def check(self, oracle):
        """`oracle(history cut short at a loss, whole history, real)` must give each one's probability."""
        expected = [
            oracle(whole.rstrip("0.") if lost else whole, whole, self.real_of(whole, sex))
            for whole, lost, sex in zip(
                map(str, self.data.histories), self.data.lost, self.data.columns.sex, strict=True
            )
        ]
        assert np.count_nonzero(expected) == len(expected)
        np.testing.assert_allclose(self.model.chances(self.beta), expected, rtol=1e-9)
        return expected

    def real_of(self, history, sex):
        data, first = self.data, first_seen(history)
        if first == len(history):
            return partial(self.real, sex=sex)
        period = first // 2 if self.example.layout == "paired" else data.period_of[first]
        return partial(self.real, sex=sex, cohort=data.clock.times[period])

    def check_with_the_never_caught(self, oracle, states):
        """The whole likelihood, which has a term for each group, state and period."""
        data = self.data
        loglik = data.freq @ np.log(self.check(oracle))
        for sex, usual in (("F", "0" * sum(PERIODS)), ("M", "0." + "0" * (sum(PERIODS) - 2))):
            own = np.asarray(data.columns.sex == sex)
            for code, labels in states.items():
                for period, session in enumerate(SESSIONS):
                    real = partial(self.real, sex=sex, session=session, **labels)
                    is_caught = [code in in_periods(history, PERIODS)[period] for history in data.histories]
                    p_star = 1 - oracles.closed(in_periods(usual, PERIODS)[period], real, 1, session)
                    loglik += oracles_of_animals.never_caught_term(
                        data.freq @ (own & is_caught), real("f0"), p_star
                    )
        found = self.model.pooled().value(self.model.theta(self.beta)).loglik
        assert found == pytest.approx(loglik, rel=1e-11)


@pytest.mark.parametrize("classes", [slow(2), exhaustive(3)])
def test_cjs_with_hidden_classes(classes):
    model = Saturated("cjs/mixtures", untidy("cjs/mixtures"), mixtures=classes)
    model.check(lambda history, _, real: oracles_of_animals.cjs_with_classes(history, real, GAPS, classes))


@pytest.mark.slow
def test_barker():
    model = Saturated("barker", untidy("barker"))
    assert model.data.lost.any()
    model.check(lambda history, _, real: oracles_of_animals.barker(history, real, GAPS))


@pytest.mark.slow
def test_live_dead_with_states():
    model = Saturated("live_dead/states", untidy("live_dead/states"))
    model.check(
        lambda history, _, real: oracles_of_animals.live_dead_with_states(history, real, GAPS, MOVING)
    )


def closed_with_states(history, whole, real):
    def within(part, period, state):
        return oracles.closed(part, partial(real, state=state), 1, SESSIONS[period])

    return oracles_of_animals.robust_with_states(history, whole, real, PERIODS, SESSION_GAPS, MOVING, within)


@pytest.mark.exhaustive
def test_robust_with_states():
    Saturated("robust/states", untidy("robust/states")).check(closed_with_states)


@pytest.mark.slow
def test_robust_with_states_and_the_never_caught():
    model = Saturated("robust/states", untidy("robust/states", "by group"), **FULL)
    model.check_with_the_never_caught(closed_with_states, {state: {"state": state} for state in "AB"})


@pytest.mark.parametrize(
    ("since_arrival", "remainder"),
    [slow(True, "last"), exhaustive(True, "first"), exhaustive(False, "last"), exhaustive(False, "first")],
)
def test_open_robust_with_states(since_arrival, remainder):
    def oracle(history, whole, real):
        def within(part, period, state):
            own = partial(real, state=state)
            return oracles_of_animals.stopover(part, own, SESSIONS[period], PERIODS[period], remainder)

        return oracles_of_animals.robust_with_states(
            history, whole, real, PERIODS, SESSION_GAPS, MOVING, within
        )

    name = "open_robust/states"
    Saturated(name, untidy(name), since_arrival=since_arrival, remainder=remainder).check(oracle)


@pytest.mark.exhaustive
@pytest.mark.parametrize("emigration", ["markovian", "random"])
@pytest.mark.parametrize(("since_arrival", "remainder"), [(True, "first"), (True, "last"), (False, "last")])
def test_open_robust_by_arrival(since_arrival, remainder, emigration):
    options = {"since_arrival": since_arrival, "remainder": remainder, "emigration": emigration}

    def oracle(history, whole, real):
        def within(part, period):
            return oracles_of_animals.stopover(part, real, SESSIONS[period], PERIODS[period], remainder)

        available = availability_of(real, options, per_unit_time=False)
        return oracles.robust(history, whole, PERIODS, within, survival_of(real), available)

    Saturated("open_robust", untidy("open_robust"), **options).check(oracle)


@pytest.mark.slow
def test_seniority():
    model = Saturated("pradel/seniority", untidy("pradel/seniority"))
    model.check(lambda _, whole, real: oracles_of_animals.seniority(whole, real, GAPS))


@pytest.mark.parametrize("form", [slow("link_barker"), exhaustive("f")])
def test_recruitment(form):
    def oracle(history, whole, real):
        p = [
            real("p", time=time) * (code != ".")
            for time, code in zip(oracles.times_of(GAPS), whole, strict=True)
        ]
        return oracles_of_animals.recruitment(history, real, GAPS, form, p)

    Saturated("pradel", untidy("pradel"), form=form).check(oracle)


def robust_recruitment(form):
    return partial(oracles_of_animals.robust_recruitment, periods=PERIODS, gaps=SESSION_GAPS, form=form)


@pytest.mark.exhaustive
@pytest.mark.parametrize("form", ["f", "lam", "gamma", "link_barker"])
def test_robust_pradel(form):
    Saturated("pradel/robust", untidy("pradel/robust"), form=form).check(robust_recruitment(form))


@pytest.mark.parametrize("form", [slow("f"), exhaustive("gamma")])
def test_robust_pradel_with_the_never_caught(form):
    model = Saturated("pradel/robust", untidy("pradel/robust", "by group"), form=form, **FULL)
    model.check_with_the_never_caught(robust_recruitment(form), {"1": {}})


def occupancy(periods, gaps, **options):
    def oracle(history, _, real):
        return sum(oracles_of_sites.occupancy_paths(history, real, periods, gaps, **options).values())

    return oracle


@pytest.mark.parametrize("mixtures", [1, exhaustive(2), exhaustive(3)])
def test_occupancy(mixtures):
    model = Saturated("occupancy", untidy("occupancy"), mixtures=mixtures)
    assert any(history == missed(history) for history in model.data.histories)
    model.check(occupancy([5], [], mixtures=mixtures))


@pytest.mark.parametrize(
    ("form", "mixtures"),
    [
        slow("epsilon_gamma", 2),
        slow("psi_epsilon", 1),
        exhaustive("epsilon_gamma", 1),
        exhaustive("psi_gamma", 1),
        exhaustive("psi_gamma", 3),
    ],
)
def test_occupancy_in_seasons(form, mixtures):
    model = Saturated("occupancy/seasons", untidy("occupancy/seasons"), form=form, mixtures=mixtures)
    model.check(occupancy(PERIODS, SESSION_GAPS, form=form, mixtures=mixtures))


@pytest.mark.parametrize("abundance", [slow("negative_binomial"), exhaustive("poisson")])
def test_royle_nichols(abundance):
    """So few are allowed at a site that the last number stands for a good share."""
    name, most = "occupancy/abundance", 5
    model = Saturated(name, untidy(name), abundance=abundance, max_abundance=most)
    model.check(lambda history, _, real: oracles_of_sites.royle_nichols(history, real, abundance, most).sum())


def test_nests_checked_on_any_days():
    rng, example = np.random.default_rng(2), EXAMPLES["nest"]
    found, active, checked = np.sort(rng.integers(0, len(example.releases), (3, SIZE)), axis=0)
    failed = (checked > active) & (rng.random(SIZE) < 0.6)
    codes, nest = np.full((SIZE, len(example.releases)), "."), np.arange(SIZE)
    codes[nest, found], codes[nest, active], codes[nest[failed], checked[failed]] = "0", "0", "1"
    sex = rng.choice(["F", "M"], SIZE)
    model = Saturated("nest", example.read(["".join(own) for own in codes], 2, ["sex"], sex=sex))
    expected = [
        oracles_of_sites.nest(*days, lambda day, own=own: model.real("S", sex=own, time=day + 1))
        for *days, own in zip(found, active, checked, failed, sex, strict=True)
    ]
    np.testing.assert_allclose(model.model.chances(model.beta), expected, rtol=1e-9)
