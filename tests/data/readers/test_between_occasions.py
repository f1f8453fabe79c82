"""Recoveries with states, and sightings, in a table of captures."""

import pandas as pd
import pytest
from matplotlib.figure import Figure

from mrlik import MrlikError, plot, read

SEEN = {"seen": "sighted"}
SIGHTINGS = (
    "animal,occasion,fate\nA,1,seen\nA,1,\nA,1,seen\nA,3,\nB,1,\nB,2,recovered\nB,2,seen\nC,2,\nC,3,seen\n"
)


def test_recoveries_with_states(saved):
    text = "animal,occasion,state,fate\nA,1,N,\nA,2,S,\nA,2,,recovered\nB,1,S,\nB,1,dead,recovered\n"
    data = read(saved(text))
    assert data.histories.tolist() == ["N0S1", "S100"] and data.paired and not data.state_names
    numbered = read(saved(text.replace("N", "1").replace("S", "2")))
    assert numbered.histories.tolist() == ["A0B1", "B100"] and numbered.state_names == {"A": "1", "B": "2"}
    with pytest.raises(MrlikError, match="line 2: state is empty"):
        read(saved(text.replace("N", "")))


def test_a_sighting_is_no_death(saved):
    data = read(saved(SIGHTINGS), fates=SEEN)
    assert data.histories.tolist() == ["120010", "100100", "001002"] and data.paired
    assert data.captures()[["dead", "sighted"]].to_dict("list") == {"dead": [0, 1, 0], "sighted": [1, 0, 1]}
    assert data.marray()[["1", "2", "3"]].to_numpy().tolist() == [[0, 1, 0], [0, 0, 0], [0, 0, 0]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,2020-05-01,sighted", "which could mean"),
        ("A,2020-05-01,seen\nA,2021-05-01,", "line 2: .* no earlier row marks"),
        ("A,2020-05-01,lost\nA,2020-06-01,seen", "line 2: .* encountered again later"),
        ("A,2020-05-01,\nA,2021-02-01,seen\nA,2021-05-01,", "line 3: .* caught later in the same occasion"),
    ],
)
def test_impossible_sightings(saved, rows, message):
    with pytest.raises(MrlikError, match=message):
        read(saved(f"animal,date,fate\n{rows}\n"), occasions="year", fates=SEEN)


def drawn(data):
    """The legend's name for each cell of the picture, or "" if it is blank."""
    ax = plot.histories(data, ax=Figure().subplots())
    legend = ax.get_legend() or ax.figure.legends[0]
    names = {
        handle.get_color().lower(): text.get_text()
        for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True)
    }
    pixels = (ax.images[0].get_array() * 255).round().astype(int).tolist()
    return [[names.get("#" + bytes(pixel).hex(), "") for pixel in row] for row in pixels]


def test_pictures():
    pairs = read(pd.DataFrame({"ch": ["1211"]}), intervals=[1, 1])
    assert drawn(pairs) == [["seen", "sighted", "seen", "dead"]]
    sites = read(pd.DataFrame({"ch": ["0.", "10"]})).as_sites()
    assert drawn(sites) == [["detected", "not detected"], ["not detected", "not visited"]]
    nests = read(pd.DataFrame({"FirstFound": [2], "LastPresent": 2, "LastChecked": 4, "Fate": 1}))
    assert drawn(nests) == [["", "known to be active", "not known", "found failed"]]
