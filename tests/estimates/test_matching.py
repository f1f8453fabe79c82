"""What differs in meaning between models is converted, or refused with the reason."""

import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from tests.conftest import exhaustive, slow

GAPS = np.array([1, 0.5, 2, 1.5])


def weights(models):
    return models.table.sort_index().weight.to_numpy()


@pytest.fixture(scope="module")
def transients():
    releases = mr.plan({"0": [60] * 5, "1": [20, 40, 60, 80, 100]}, by="dose", intervals=GAPS)
    data = mr.Transient(tau="~ dose").simulate(releases, {"tau": [0.25, 0.35], "phi": 0.8, "p": 0.6}, seed=2)
    return mr.read(data.to_frame().astype({"dose": float}), intervals=GAPS)


def test_the_survival_of_new_animals_counts_the_transients_over_its_own_interval(transients):
    models = mr.compare([mr.CJS(phi="~ new"), mr.Transient()], transients)
    tau, phi = models[1].real.estimate[:2]
    own = [np.full(4, models[0].predict("phi", new=1).estimate[0]), (1 - tau) ** (1 / GAPS) * phi]
    average = models.average("phi", new=1)
    assert list(average.time) == [1, 2, 2.5, 4.5]
    np.testing.assert_allclose(average.estimate, weights(models) @ own)


@pytest.mark.slow
def test_a_row_that_holds_for_the_remaining_times_lists_them(transients):
    data = mr.read(transients.to_frame(), intervals=[1, 2, 1, 1])
    average = mr.compare([mr.CJS(), mr.Transient()], data).average("phi", new=1)
    assert (list(average.time), list(average.cells)) == ([None, 2], ["time 1, 4, 5", None])


def test_a_category_of_time_does_not_pick_among_products_over_time():
    frame = pd.DataFrame({"ch": ["101010", "101011", "101100", "110000"], "freq": [40, 9, 12, 14]})
    data = mr.read(frame, time_covariates={"winter": ["mild", "hard", "mild"]})
    models = mr.compare(mr.KnownFate.grid(S=["~ winter", "~ 1"]), data)
    assert list(models.average_derived("survival_to", time=3).time) == [3]
    for name in ("survival", "survival_to"):
        with pytest.raises(mr.MrlikError, match="cannot pick the rows"):
            models.average(name, winter="mild")


@pytest.mark.parametrize("recaptured", [0, 4])
def test_numbers_that_rest_only_on_boundaries_have_no_se(recaptured):
    frame = pd.DataFrame({"ch": ["100", "010", "001", "101"], "freq": [10, 12, 9, recaptured]})
    marked = mr.CJS(abundance=True, p="~ time").fit(mr.read(frame)).derived.query("name == 'M'")
    assert not marked.status.isin(["ok", "fixed"]).any()


@pytest.mark.slow
def test_a_share_of_the_animals_is_taken_within_the_same_classes(transients):
    models = mr.compare(mr.Transient.grid(tau=["~ 1", "~ C(dose)", "~ dose"]), transients)
    heavy = transients.select(transients.columns.dose == 1)
    new_share = (np.bincount(heavy.first, heavy.freq) / (heavy.freq @ heavy.events))[:4]
    tau = weights(models) @ [fit.predict("tau", dose=1).estimate[0] for fit in models]
    np.testing.assert_allclose(models.average("T", dose=1).estimate, tau * new_share)


@pytest.mark.slow
def test_a_multievent_survival_of_residents_is_not_that_of_all_animals(transients):
    state = mr.Multievent(
        states=["transient", "resident", "dead"],
        initial="tau * 0",
        transitions=["0 0 1", "0 phi *", "0 0 1"],
        observations=["1 0", "* p", "1 0"],
        per_time=["phi"],
    )
    residents = mr.compare([state, mr.Transient()], transients)
    assert list(residents.average("phi").estimate) == pytest.approx([residents[1].real.estimate[1]], abs=1e-5)
    with pytest.raises(mr.MrlikError, match="survival of residents"):
        mr.compare([residents[0], mr.CJS(phi="~ new")], transients).average("phi")


def test_fits_in_different_units_are_averaged_over_whole_intervals(transients):
    fits = [mr.CJS().fit(mr.read(transients.to_frame(), intervals=GAPS * unit)) for unit in (1, 12)]
    average = mr.compare(fits).average("phi")
    assert set(average.span) == {"whole interval"}
    np.testing.assert_allclose(average.estimate, fits[0].real.estimate[0] ** GAPS, rtol=1e-5)


@pytest.mark.slow
def test_a_total_has_no_value_for_a_part_of_its_animals(five_years):
    models = mr.compare(mr.Closed.grid(p=["~ 1", "~ mass"]), five_years)
    assert list(models.average("N", sex="F").sex) == ["F"]
    for name, values in (("N_total", {"sex": "F"}), ("N", {"mass": 20}), ("p_star", {"mass": 20})):
        with pytest.raises(mr.MrlikError, match="whole set of animals"):
            models.average(name, **values)


def test_groups_that_swap_their_names_between_two_data_sets_are_refused(birds):
    frame = birds.to_frame()
    swapped = mr.read(frame.assign(sex=np.where(frame.sex == "F", "M", "F")), groups=["sex"])
    with pytest.raises(mr.MrlikError, match="different sex"):
        mr.compare([mr.CJS(phi="~ sex").fit(data) for data in (birds, swapped)]).average("phi")


@pytest.fixture(scope="module")
def mixed():
    truth = {"pi": 0.6, "p": [0.15, 0.65], "c": [0.15, 0.65]}
    return mr.Closed(p="~ mixture", mixtures=2).simulate(mr.plan([600, 0, 0, 0, 0]), truth, seed=1)


@pytest.mark.slow
def test_classes_that_a_fixed_value_holds_in_opposite_orders_are_matched_by_rank(mixed):
    held = [{"formula": "~ mixture", "fixed": {"mixture == 1": value}} for value in (0.15, 0.65)]
    models = mr.compare(mr.Closed.grid(p=held, mixtures=2), mixed)
    low, high = (fit.predict("p").estimate.to_numpy() for fit in models)
    pi = [fit.predict("pi").estimate[0] for fit in models]
    np.testing.assert_allclose(models.average("p").estimate, weights(models) @ [low, high[::-1]])
    assert models.average("pi", mixture=1).estimate[0] == pytest.approx(weights(models) @ [pi[0], 1 - pi[1]])


@pytest.mark.exhaustive
def test_two_classes_are_not_two_of_three(mixed):
    models = mr.compare(mr.Closed.grid(p="~ mixture", pi="~ mixture", mixtures=[2, 3]), mixed)
    assert models[1].predict("p").estimate.round(4).is_monotonic_increasing
    for name in ("p", "pi"):
        with pytest.raises(mr.MrlikError, match="same cells by mixture"):
            models.average(name)


@pytest.mark.slow
def test_hidden_states_in_opposite_orders_have_only_their_common_parameters_averaged():
    patterns = {
        "states": ["one", "two", "dead"],
        "initial": "pi * 0",
        "transitions": ["phi 0 *", "0 phi *", "0 0 1"],
        "observations": ["* p1", "* p2", "1 0"],
    }
    truth = {"pi": 0.5, "phi": 0.85, "p1": 0.2, "p2": 0.8}
    data = mr.Multievent(**patterns).simulate(mr.plan([300] * 5), truth, seed=1)
    models = mr.compare([mr.Multievent(**patterns, p1=value) for value in (0.2, 0.8)], data)
    assert models.average("phi").estimate[0] == pytest.approx(0.85, abs=0.03)
    for name in ("pi", "p2"):
        with pytest.raises(mr.MrlikError, match="hidden classes are in different orders"):
            models.average(name)


def test_a_fit_that_is_not_in_the_set_is_not_taken_for_its_namesake(birds):
    inside, outside = (mr.CJS(phi=phi, name="trend").fit(birds) for phi in ("~ Time", "~ time"))
    models = mr.compare([mr.CJS(), inside], birds)
    assert models.lr_test(0, mr.CJS(phi="~ Time").fit(birds)).df == 1
    with pytest.raises(mr.MrlikError, match="not in the set"):
        models.lr_test(0, outside)


@pytest.mark.parametrize("link", [slow("mlogit"), exhaustive("logit")])
def test_moves_that_leave_nothing_for_staying_are_a_binding_constraint(link):
    records = {"AB": 10, "AC": 15, "BB": 5, "BA": 5, "BC": 5, "CC": 5, "CA": 5, "CB": 5}
    data = mr.read(pd.DataFrame({"ch": list(records), "freq": list(records.values())}))
    fit = mr.Multistate(S=1, p=1, psi={"formula": "~ 0 + state:to", "link": link}).fit(data)
    assert list(fit.derived.status) == ["boundary", "ok", "ok"]
    assert set(fit.predict("psi").status) == {"ok"}
    assert any("constraint binds" in warning and "state=A" in warning for warning in fit.warnings)


def test_a_unit_of_time_that_the_arithmetic_cannot_hold_gets_a_warning():
    data = mr.CJS().simulate(mr.plan([200] * 4 + [0]), {"phi": 0.45, "p": 0.6}, seed=1)
    fit = mr.CJS().fit(mr.read(data.to_frame(), intervals=[1 / 365] * 4))
    assert any("shorter unit" in warning for warning in fit.warnings)


def test_a_category_of_time_picks_its_years_whichever_fit_has_the_table(birds):
    winters = ["mild", "hard", "mild", "hard", "hard", "mild"]
    plain, by_winter, mistaken = (
        mr.CJS(phi=phi).fit(mr.read(birds.to_frame(), time_covariates=table))
        for phi, table in (
            ("~ time", None),
            ("~ winter", {"winter": winters}),
            ("~ winter", {"winter": winters[::-1]}),
        )
    )
    for fits in ([plain, by_winter], [by_winter, plain]):
        assert list(mr.compare(fits).average("phi", winter="mild").time) == [1, 3, 6]
    with pytest.raises(mr.MrlikError, match="different values of winter"):
        mr.compare([by_winter, mistaken]).average("phi")


def test_a_point_with_no_cell_is_not_dropped_in_silence(birds):
    with pytest.warns(mr.MrlikWarning, match="no row, at time=9"):
        assert len(mr.CJS().fit(birds).predict("phi", time=[2, 9])) == 1


def test_a_range_that_binds_only_for_extreme_animals_is_named_beside_another_boundary():
    """All the heaviest survive, and every survivor is seen."""
    records = [("111", 2, 40), ("111", 1, 30), ("110", 1, 5), ("100", 1, 5), ("111", 0, 8), ("100", 0, 20)]
    data = mr.read(pd.DataFrame(records, columns=["ch", "mass", "freq"]))
    fit = mr.CJS(phi={"formula": "~ mass", "link": "log"}).fit(data)
    assert list(fit.real.status) == ["ok", "boundary"]
    assert any("extreme covariates" in warning for warning in fit.warnings)
