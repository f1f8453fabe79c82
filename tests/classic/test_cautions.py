"""Estimates that exist without recaptures are given, with a caution that follows them wherever they go."""

import numpy as np
import pandas as pd
import pytest

from mrlik import classic
from mrlik.data.readers.build import build_data
from tests.classic.monograph import one

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NO_LIMIT = "caution: no animal was caught twice, so the data set no upper limit on N"
NONE_CAME_BACK = "no animal released at time 3 was caught again"


def test_chapman_without_recaptures():
    for table in (classic.chapman(30, 20, 0), classic.chapman(build_data(["10", "01"], [30, 20]))):
        assert one(table, "N") == 31 * 21 - 1 == 650
        assert one(table, "N", "se") == pytest.approx(np.sqrt(31 * 21 * 30 * 20 / 2))
        assert one(table, "N", "reason") == NO_LIMIT
    assert one(classic.chapman(30, 20, 1), "N", "reason") == ""


def test_what_has_no_estimate_stays_missing():
    for table, reason in (
        (classic.lincoln_petersen(30, 20, 0), "no animal was caught twice"),
        (classic.chapman(0, 20, 0), "no animal was marked"),
        (classic.chapman(30, 0, 0), "no animal was caught in the second sample"),
        (classic.jackknife([12, 0, 0]), "no animal was caught twice"),
    ):
        assert np.isnan(one(table, "N")) and one(table, "N", "reason") == reason


def test_a_jackknife_of_fixed_order_without_recaptures():
    table = classic.jackknife([12, 0, 0], order=1)
    assert (one(table, "N"), one(table, "N", "reason")) == (pytest.approx(12 + 12 * 2 / 3), NO_LIMIT)


@pytest.fixture
def third_release_never_seen():
    """At time 3, n = R = 7, m = 4, r = 0 and z = 5. At time 2, m = 6, R = 14, r = 7 and z = 2."""
    histories = ["1000", "1100", "1110", "1010", "0100", "0101", "0110", "0010", "0001"]
    return build_data(histories, [9, 5, 1, 2, 2, 5, 1, 3, 4])


def test_the_adjusted_jolly_seber_estimates_when_no_release_came_back(third_release_never_seen):
    table = classic.jolly_seber(third_release_never_seen)
    M = 4 + (7 + 1) * 5 / (0 + 1)
    for name, time, right in (("M", 3, M), ("N", 3, 8 * M / 5), ("p", 3, 4 / M), ("phi", 2, M / (14 + 4))):
        assert one(table, name, time=time) == pytest.approx(right)
        assert np.isnan(one(table, name, "se", time=time))
        assert one(table, name, "reason", time=time).startswith(f"caution: {NONE_CAME_BACK}; no SE")
    assert one(table, "mean_phi") == one(table, "phi", time=1)
    assert one(table, "mean_p") == one(table, "p", time=2)
    assert one(classic.tag_loss(table, 0.1), "phi", "reason", time=2).startswith("caution")

    unadjusted = classic.jolly_seber(third_release_never_seen, adjust="none")
    assert np.isnan(one(unadjusted, "M", time=3)) and one(unadjusted, "M", "reason", time=3) == NONE_CAME_BACK


def test_recruitment_repeats_the_cautions_of_its_parts(third_release_never_seen):
    sizes = pd.concat(classic.chapman(30, 20, 5 * (time > 1)).assign(time=time) for time in (1, 2, 3, 4))
    table = classic.recruitment(third_release_never_seen, sizes)
    assert one(table, "B", "reason", time=1) == f"{NO_LIMIT}; the formula gives an estimate below 0"
    assert one(table, "B", "reason", time=2).startswith(f"caution: {NONE_CAME_BACK}")
