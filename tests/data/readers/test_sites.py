import numpy as np
import pandas as pd
import pytest

from mrlik import MrlikError, read

SEASONS = """site,season,visit,detected,wood,cover,wind,who
A,2020,1,0,oak,5,1,Jo
A,2020,2,3,oak,5,2,Al
A,2022,2,FALSE,oak,6,3,Al
B,2020,1,0,ash,7,4,Al
B,2020,2,NA,,,,
B,2022,1,0,ash,7,5,Jo
B,2022,3,true,ash,7,6,Jo
"""


def values(data, stem):
    """[site, occasion], with None where there is none."""
    frame = pd.concat([data.columns[own[0]].astype(object) for own in data.series(stem).columns], axis=1)
    return frame.where(frame.notna(), None).to_numpy().tolist()


def test_seasons_and_covariates(saved):
    data = read(saved(SEASONS), groups=["wood"])
    assert data.kind == "sites" and data.histories.tolist() == ["01.0.", "0.0.1"]
    assert data.periods == (2, 3) and data.clock.times.tolist() == [2020, 2022]
    assert data.columns["wood"].tolist() == ["oak", "ash"] and data.lines.tolist() == [2, 5]
    assert values(data, "cover") == [[5, 5, 6, 6, 6], [7] * 5] and "cover3" not in data.columns
    assert values(data, "wind") == [[1, 2, None, 3, None], [4, None, 5, None, 6]]
    assert values(data, "who") == [["Jo", "Al", None, "Al", None], ["Al", None, "Jo", None, "Jo"]]
    assert values(data.period(2), "wind") == [[None, 3, None], [5, None, 6]]
    (note,) = data.notes_for(["wind1"])
    assert "intervals are 2" in note


@pytest.mark.parametrize("start", [0, 1, 2, 11, 2001])
def test_a_shuffled_table_gives_back_its_arrays(start):
    rng = np.random.default_rng(start)
    seen, wind, cover = rng.integers(0, 2, (6, 4, 3)), rng.normal(size=(6, 4, 3)), rng.normal(size=(6, 4))
    site, season, visit = np.indices(seen.shape).reshape(3, -1)
    table = {"site": site, "session": season + start, "occasion": visit + 1, "det": seen.ravel() > 0}
    table |= {"wind": wind.ravel(), "cover": cover[site, season]}
    data = read(pd.DataFrame(table).sample(frac=1, random_state=1))
    order = data.columns["site"].astype(int).to_numpy()
    assert np.array_equal(data.events, seen.reshape(6, 12)[order]) and data.start == start
    assert np.array_equal(values(data, "wind"), wind.reshape(6, 12)[order])
    assert np.array_equal(values(data, "cover"), np.repeat(cover, 3, axis=1)[order])


def test_visits_in_order_of_date(saved):
    path = saved(
        "site,date,detection,year\nA,2/6/20,1,2020\nA,20/5/20,0,2020\nB,1/7/20,0,2020\nB,3/5/21,0,2021\n"
    )
    one = read(path, dayfirst=True)
    assert one.histories.tolist() == ["01", "00"] and "read as one season" in one.notes[0]
    two = read(path, columns={"season": "year"}, dayfirst=True)
    assert two.histories.tolist() == ["01.", "0.0"] and two.periods == (2, 1) and not two.notes
    numbered = read(saved("site,date,det\nA,140,1\nA,131,0\nB,135,0\n"))
    assert numbered.histories.tolist() == ["01", "0."] and values(numbered, "date")[0] == [131, 140]


def test_named_and_running_visits(saved):
    named = saved("site,season,visit,det\nA,wet,am,1\nA,dry,pm,0\n")
    assert read(named, periods=["wet", "dry"], occasions=["am", "pm"]).histories.tolist() == ["1..0"]
    with pytest.raises(MrlikError, match="list them in order in `periods`"):
        read(named)
    running = read(saved("site,season,visit,det\nA,1,1,1\nA,1,2,0\nA,2,3,0\nA,2,4,1\n"))
    assert running.histories.tolist() == ["1001"] and running.periods == (2, 2)
    assert read(saved("site,season,visit,det\nA,1,1,1\nA,1,2,0\nA,2,2,0\n")).histories.tolist() == ["10.0"]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("A,1,1,5\nA,1,0,5", {}, 'line 3: site "A", visit "1" is on line 2 too'),
        ("A,1,-1,5", {}, 'line 2: det is "-1"'),
        ("A,1,maybe,5", {}, 'line 2: det is "maybe"'),
        (",1,1,5", {}, "line 2: site is empty"),
        ("A,1,1,5\nA,2,0,6", {"groups": ["x"]}, "line 3: .* A group cannot change"),
        ("A,1,1,5", {"age": 1}, "`age` does not apply"),
    ],
)
def test_faulty_visits(saved, rows, options, message):
    with pytest.raises(MrlikError, match=message):
        read(saved(f"site,visit,det,x\n{rows}\n"), **options)


@pytest.mark.parametrize("other", ["1,1", "1,4"])
def test_made_names_may_not_clash(saved, other):
    first, second = other.split(",")
    with pytest.raises(MrlikError, match="could be confused"):
        read(saved(f"site,visit,det,x,x2\nA,1,1,1,{first}\nA,2,0,2,{second}\n"))


def test_doubtful_covariates_get_notes(saved):
    data = read(saved("site,visit,det,rain,time\nA,1,1,yes,6\nA,2,0,,7\n"))
    assert "rain has one value for each site" in data.notes[0] and "rename it" in data.notes[1]
    assert len(data.notes_for([])) == 1


def test_a_slip_in_a_covariate_of_sites_is_noted(saved):
    data = read(saved("site,visit,det,wood\nA,1,1,oak\nA,2,0,Oak\nB,1,0,ash\nB,2,0,ash\n"))
    assert "line 3: wood differs" in data.notes_for(["wood1"])[0] and not data.notes_for([])


def test_tables_of_animals_stay_so(saved):
    path = saved("id,site,occasion,detected\n1,A,1,1\n2,A,2,0\n")
    assert read(path).histories.tolist() == ["10", "01"] and 'format="visits"' in read(path).notes[0]
    assert read(path, format="visits").histories.tolist() == ["10"]
    assert read(saved("site,date,detected,y1,y2\nA,3,1,0,1\n")).histories.tolist() == ["01"]
    with pytest.raises(MrlikError, match=r'how dates fall.* format="visits"'):
        read(saved("id,site,date,detected\n1,A,2020-05-01,1\n"))


@pytest.mark.parametrize(
    ("text", "histories"),
    [
        ("y.1,y.2,y.3\n0,NA,0\n1,,0\n", ["0.0", "1.0"]),
        ("site,y1,y2,y3\nA,1,,0\nB,0,1,NA\n", ["1.0", "01."]),
        ("site,y1,y2,y3\nA,1,NA,NA\nB,0,NA,NA\n", ["1..", "0.."]),
    ],
)
def test_gaps_in_a_wide_table_of_sites(saved, text, histories):
    data = read(saved(text))
    assert data.as_sites().histories.tolist() == histories and "visits not made" in data.notes[0]


def test_gaps_in_other_wide_tables(saved):
    with pytest.raises(MrlikError, match="line 2: y2 is empty"):
        read(saved("site,y1,y2,y3\nA,1,,0\nA,0,1,1\n"))
    assert read(saved("site,y1,y2,y3\nA,1,,1\nB,,1,1\n")).histories.tolist() == ["101", "011"]


def series(numbers, **options):
    frame = pd.DataFrame({"ch": ["1" * sum(options["periods"])]} | {f"w{number}": 1 for number in numbers})
    return read(frame, **options).series("w")


@pytest.mark.parametrize(
    ("numbers", "options"),
    [
        ([11, 12, 21, 22, 23], {"periods": [2, 3]}),
        ([20011, 20012, 20021, 20022], {"periods": [2, 2], "start": 2001}),
        ([10 * season + visit for season in (1, 2, 3, 4) for visit in (1, 2, 3)], {"periods": [3] * 4}),
        ([f"{season}{visit}" for season in (1, 2) for visit in range(1, 12)], {"periods": [11, 11]}),
        (range(1, 25), {"periods": [12, 12]}),
    ],
)
def test_columns_numbered_by_season_and_visit(numbers, options):
    placed = series(numbers, **options)
    assert placed.columns == tuple((f"w{number}",) for number in numbers)
    assert not placed.notes and not placed.refusal


def test_times_outrank_season_and_visit():
    placed = series([11, 12, 21, 22], periods=[2, 2], start=11)
    assert placed.columns == (("w11",), ("w11",), ("w12",), ("w12",))


def test_a_look_at_sites(saved):
    data = read(saved(SEASONS))
    assert data.captures().to_dict("list") == {
        "session": [2020, 2020, 2022, 2022, 2022],
        "sample": [1, 2, 1, 2, 3],
        "visited": [2, 1, 1, 1, 1],
        "detected": [0, 1, 0, 0, 1],
    }
    with pytest.raises(MrlikError, match="sites, which have no m-array"):
        data.marray()
