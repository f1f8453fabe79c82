"""Data that a family cannot take are refused, with the place of the record at fault."""

import pandas as pd
import pytest

import mrlik as mr
from tests.families.conftest import SPECS


def read(*histories, freq=1, **options):
    return mr.read(pd.DataFrame({"ch": histories, "freq": freq}), **options)


def nests(*rows, **columns):
    table = pd.DataFrame(rows, columns=["FirstFound", "LastPresent", "LastChecked", "Fate"])
    return mr.read(table.assign(**columns))


def naming(record, *words):
    """A pattern for a message that has the record's number and all the words."""
    return rf"(?s)(?=.*(record|line|row) {record}\b)" + "".join(f"(?=.*{word})" for word in words)


@pytest.mark.parametrize("family", [mr.Robust, mr.OpenRobust])
def test_a_state_cannot_change_within_a_primary_period(family):
    data = read("AA0B0", "0BA0A", "A0B.A", "00BBB", periods=[2, 3])
    with pytest.raises(mr.MrlikError, match=naming(3, "A0B.A", "period 2")):
        family(multistate=True).design(data)


@pytest.mark.parametrize(
    ("history", "fault"),
    [
        ("110200", "after a death"),
        ("111000", "after a death"),
        ("110001", "after a death"),
        ("021000", "sighting before any release"),
        ("000200", "sighting before any release"),
        ("010000", "death before any release"),
        ("102000", "a 2 where a capture"),
    ],
)
def test_barker_refuses_what_cannot_happen(history, fault):
    with pytest.raises(mr.MrlikError, match=naming(2, history, fault)):
        mr.Barker().design(read("121001", history, "001210"))


@pytest.mark.parametrize(
    ("history", "fault"),
    [
        ("A1B000", "after a death"),
        ("A10001", "after a death"),
        ("01A000", "death before any release"),
        ("A01000", "where a state would stand"),
        ("AB0000", "where a death"),
    ],
)
def test_live_dead_with_states_refuses_what_cannot_happen(history, fault):
    with pytest.raises(mr.MrlikError, match=naming(2, history, fault)):
        mr.LiveDead(multistate=True).design(read("A0B001", history, "00B0A0"))


@pytest.mark.parametrize(
    ("model", "histories"),
    [(mr.Barker(), ["121000", "100200"]), (mr.LiveDead(multistate=True), ["A0B000", "A00100"])],
    ids=["sighted", "recovered"],
)
def test_an_animal_lost_on_capture_is_not_met_again(model, histories):
    with pytest.raises(mr.MrlikError, match=naming(2, histories[1], "not released")):
        model.design(read(*histories, freq=-1))


def test_sightings_are_not_pooled_into_deaths():
    with pytest.raises(mr.MrlikError, match="sightings"):
        read("120000", "101001", intervals=[1, 1, 1]).pool_states()


def test_a_failed_nest_with_no_interval_is_refused_or_left_out_whole():
    sound = [(1, 6, 6, 0), (2, 3, 5, 1), (1, 1, 2, 1)]
    data = nests(sound[0], (1, 4, 4, 1), *sound[1:], nest=["a", "b7", "c", "d"])
    with pytest.raises(mr.MrlikError, match=naming(2, "nest b7", "day 4", "drop_impossible")):
        mr.Nest().fit(data)
    fit, without = mr.Nest().fit(data, drop_impossible=True), mr.Nest().fit(nests(*sound))
    assert (fit.neg2loglik, fit.n_eff) == (pytest.approx(without.neg2loglik), 5 + 2 + 1)


@pytest.mark.parametrize(
    "model",
    [mr.CJS(), mr.KnownFate(), mr.Barker(), mr.Pradel(form="seniority"), mr.Multistate(), mr.Occupancy()],
    ids=lambda model: model.family,
)
def test_nests_are_for_the_nest_family(model):
    with pytest.raises(mr.MrlikError, match=r"holds nests.*nest family"):
        model.design(nests((1, 6, 6, 0), (2, 3, 5, 1)))


@pytest.mark.parametrize("as_sites", [False, True])
def test_the_nest_family_takes_only_nests(as_sites):
    data = read("1010", "0110")
    with pytest.raises(mr.MrlikError, match=r"holds no nests.*FirstFound"):
        mr.Nest().design(data.as_sites() if as_sites else data)


@pytest.fixture
def sites():
    return read("110", "000", "011", "0.0", "...", freq=[3, 5, 2, 1, 4])


def test_occupancy_keeps_the_sites_with_no_detection_and_cjs_leaves_them_out(sites):
    for data in (sites, sites.as_sites()):
        of_sites, of_animals = mr.Occupancy().design(data).data, mr.CJS().design(data).data
        assert dict(zip(of_sites.histories, of_sites.freq, strict=True)) == {
            "110": 3,
            "000": 5,
            "011": 2,
            "0.0": 1,
        }
        assert dict(zip(of_animals.histories, of_animals.freq, strict=True)) == {"110": 3, "011": 2}


def test_sites_are_cut_only_after_those_with_no_detection_are_back(sites):
    with pytest.raises(mr.MrlikError, match=r"lost its sites with no detection.*as_sites"):
        mr.Occupancy().design(sites.select([0]))
    assert mr.Occupancy().design(sites.as_sites().select([0, 1])).data.freq.tolist() == [3, 5]


def test_a_site_cannot_be_lost_on_capture():
    with pytest.raises(mr.MrlikError, match=naming(3, "negative")):
        mr.Occupancy().design(read("110", "000", "011", freq=[1, 1, -1]))


@pytest.mark.parametrize(
    ("histories", "options", "caution"),
    [
        (["101", "000"], {"periods": [1, 1, 1]}, "visits of a single season"),
        (["101", "010"], {}, "Every site has a detection"),
    ],
)
def test_sites_that_may_have_been_misread_get_a_caution(histories, options, caution):
    design = mr.Occupancy().design(mr.read(pd.DataFrame({"ch": histories}), **options))
    (only,) = design.model.extras.cautions(design.data)
    assert caution in only


def test_the_tests_of_cjs_are_refused_for_sites_in_several_seasons(command):
    done = command("gof", SPECS / "dynamic_occupancy.toml")
    assert done.returncode == 2
    assert "not the occupancy family" in done.stderr


def test_link_and_barkers_growth_is_refused_within_a_primary_period():
    data = mr.read(pd.DataFrame({"ch": ["1011", "0110"]}), periods=[2, 2])
    with pytest.raises(mr.MrlikError, match="an interval of 0 would double the population"):
        mr.Pradel(form="link_barker").design(data)


def test_the_parameters_of_abundance_imply_it():
    implied = [mr.Occupancy(lam="~ 1").abundance, mr.Occupancy(lam="~ 1", extra_variance="~ 1").abundance]
    assert implied == ["poisson", "negative_binomial"]
