import datetime

import pandas as pd
import pytest

from mrlik.data.readers.read import read
from mrlik.errors import MrlikError

DATES = [
    datetime.date(*day) for day in [(2020, 5, 14), (2020, 5, 3), (2021, 5, 20), (2023, 6, 2), (2023, 6, 3)]
]


def captures(**columns):
    return pd.DataFrame({"animal": ["a", "b", "a", "b", "c"], "date": DATES, **columns})


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d",
        "%Y/%m/%d 23:30",
        "%Y%m%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%d %b %Y",
        "%d-%b-%y",
        "%B %d, %Y",
    ],
)
def test_dates_in_any_spelling_fall_into_years(saved, spelling):
    text = captures(date=[day.strftime(spelling) for day in DATES]).to_csv(index=False)
    data = read(saved(text), occasions="year")
    assert list(data.histories) == ["110", "101", "001"]
    assert (data.intervals, data.start, list(data.lines)) == ((1, 2), 2020, [2, 3, 6])
    assert "intervals are 1, 2" in data.notes[0]


@pytest.mark.parametrize("dates", [pd.to_datetime(DATES), [43965, 43954, 44336, 45079, 45080]])
def test_timestamps_and_serial_numbers_are_dates(dates):
    assert read(captures(date=dates), occasions="day").intervals == (11, 371, 743, 1)


def test_day_and_month_are_not_guessed():
    frame = pd.DataFrame({"animal": "a", "date": ["01/02/2024", "01/03/2024"]})
    with pytest.raises(MrlikError, match=r'record 1: date is "01/02/2024".*dayfirst'):
        read(frame, occasions="day")
    assert read(frame, occasions="day", dayfirst=True).intervals == (29,)
    assert read(frame, occasions="day", dayfirst=False).intervals is None


def test_weeks_begin_on_monday():
    frame = pd.DataFrame({"animal": ["a", "b", "c"], "date": ["2024-01-01", "2024-01-07", "2024-01-08"]})
    assert list(read(frame, occasions="week").histories) == ["10", "10", "01"]


def test_breaks_keep_an_empty_occasion():
    breaks = ["2020-01-01", datetime.date(2021, 5, 20), "2022-01-01", "2023-01-01", "2024-01-01"]
    data = read(captures(), occasions=breaks)
    assert (list(data.histories), data.intervals) == (["1100", "1001", "0001"], None)


def test_days_fall_into_primary_periods():
    data = read(captures(), occasions="day", periods="year")
    assert list(data.histories) == ["01100", "10010", "00001"]
    assert (data.periods, data.intervals, data.start) == ((2, 1, 2), (0, 1, 2, 0), 2020)
    assert read(captures(), occasions="day", periods="year", intervals=[1, 3]).intervals == (0, 1, 3, 0)
    assert read(captures(), occasions="day", periods=[3, 2]).intervals == (0, 0, 1, 0)


def test_occasions_by_number_or_label():
    frame = pd.DataFrame({"Ring no.": [7, 7, 8], "occasion": [1, 3, 3]})
    named = {"columns": {"animal": "ring no."}}
    assert read(frame, **named).intervals == (2,)
    assert list(read(frame, **named, occasions=4).histories) == ["1010", "0010"]
    assert read(frame.assign(session=[1, 1, 2]), **named, occasions=3).periods == (3, 3)
    labelled = frame.assign(occasion=["may", "april", "may"])
    assert list(read(labelled, **named, occasions=["april", "may"]).histories) == ["11", "01"]


def test_states_become_codes():
    data = read(captures(state=["Lake", "Wood", "Wood", "Wood", "Lake"]), occasions="year", intervals=[1, 2])
    assert list(data.histories) == ["LW0", "W0W", "00L"]
    assert data.notes == ("The states are coded L = Lake, W = Wood.",)


def test_fates_mark_losses_and_recoveries():
    lost = read(captures(fate=["", "alive", "D", "Released", "died"]), occasions="year", fates={"d": "lost"})
    assert list(lost.lost) == [True, False, True]
    found = read(captures(fate=["", "", "recovered", "", ""]), occasions="year")
    assert (list(found.histories), found.intervals) == (["100100", "100010", "000010"], (1, 2, 1))


def test_covariates_belong_to_the_animal():
    frame = captures(sex=[None, "M", "F", None, "F"], mass=[10, 11, 14, 12, 9], years=[0, 1, 1, 4, 0])[::-1]
    data = read(frame, occasions="year", groups=["sex"], age="years")
    assert data.columns.to_numpy().tolist() == [["c", "F", 9, 0], ["b", "M", 11, 1], ["a", "F", 10, 0]]
    assert "mass changes between captures" in data.notes[-1]
    assert list(read(frame, occasions="year", covariates=["mass"]).columns) == ["mass"]


def test_repeat_captures_count_once():
    data = read(captures(animal=list("aabbb")), occasions="year")
    assert list(data.histories) == ["100", "011"]
    assert "2 repeat" in data.notes[-1]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"occasions": None}, "say how dates fall into occasions"),
        ({}, {"occasions": "season"}, "occasions must be"),
        ({}, {"occasions": ["2020-05-10", "2024-01-01"]}, "record 2: .*outside the occasions"),
        ({"date": ["2020-02-30"] * 5}, {}, "not a date"),
        ({"date": ["13/01/2020", "01/13/2020", *["02/02/2020"] * 3]}, {}, "record 2: .*not a date"),
        ({"date": ["13/01/20"] * 5}, {}, "dayfirst"),
        ({"animal": ["a", None, "a", "b", "c"]}, {}, "record 2: animal is empty"),
        ({"freq": [1, 2, 1, 1, 1]}, {}, "one capture of one animal"),
        ({"fate": ["died", "", "", "", ""]}, {}, "encountered again later"),
        ({"fate": ["", "", "", "", "recovered"]}, {}, "no earlier row marks"),
        ({"fate": ["", "", "dead", "", ""]}, {}, 'fates={"dead"'),
        ({"animal": list("aabbc"), "state": list("ABAAA")}, {}, "another state on the same occasion"),
        ({"sex": list("FMMMF")}, {"groups": ["sex"]}, "record 3: .*A group cannot change"),
    ],
)
def test_bad_input_is_named(columns, options, message):
    with pytest.raises(MrlikError, match=message):
        read(captures(**columns), **{"occasions": "year", **options})
