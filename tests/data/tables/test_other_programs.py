"""Files of made-up data that R 4.2 (.rds, .rda), xlwt (.xls) and odfpy (.ods) wrote."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mrlik.data.readers.read import read
from mrlik.errors import MrlikError

pytestmark = pytest.mark.filterwarnings("error")

FILES = Path(__file__).parent / "files"


@pytest.mark.parametrize("name", ["voles.rds", "tibble_xz.rds", "ascii.rds", "voles.rda"])
def test_a_data_frame_keeps_its_types_and_gaps(name):
    expected = {
        "ch": ["0110", "1010", "1100", "0011"],
        "freq": [2.0, 1, -1, 3],
        "sex": pd.Categorical(["M", "F", "F", "M"], ["M", "F"]),
        "site": pd.Categorical(["Łódź", "Tromsø", None, "Łódź"]),
        "mass": [21.5, np.nan, 19, 25],
        "brood": [1, np.nan, 3, 2],
        "adult": [1, np.nan, 0, 1],
        "size": [-1, -0.5, 0, 1.5],
    }
    pd.testing.assert_frame_equal(read(FILES / name).to_frame(), pd.DataFrame(expected))


@pytest.mark.parametrize("frame", ["captures", "timed"])
def test_dates_are_those_that_r_prints(frame):
    """The third capture is on 1 January 2021. In Auckland at 6:00, that is still 2020 in UTC."""
    data = read(FILES / "study.rda", sheet=frame, occasions="year")
    assert (data.histories.tolist(), data.start) == (["110", "101"], 2020)


@pytest.mark.parametrize(
    ("name", "sheet", "message"),
    [
        ("study.rda", None, 'captures, timed, nested, twice. Choose one, as in sheet="captures"'),
        ("study.rda", "processed", "is not a data frame.*process.data"),
        ("study.rda", "helper", "is not a data frame"),
        ("study.rda", "nested", '"freq" holds a list or a matrix'),
        ("study.rda", "twice", '"x" occurs twice'),
        ("study.rda", "capture", 'Did you mean "captures"'),
        ("voles.rds", "voles", "`sheet` does not apply"),
        ("study.xls", None, "has the sheets voles, captures"),
        ("study.ods", 3, "a number from 1 to 2"),
    ],
)
def test_the_wrong_object_is_refused(name, sheet, message):
    with pytest.raises(MrlikError, match=message):
        read(FILES / name, sheet=sheet)


@pytest.mark.parametrize("name", ["study.xls", "study.ods"])
def test_older_and_open_workbooks(name):
    voles = read(FILES / name, sheet="voles")
    assert (voles.histories.tolist(), voles.freq.tolist()) == (["0110", "1010", "1100"], [2, 1, 1])
    np.testing.assert_array_equal(voles.columns["mass"], [21.5, np.nan, 19])
    assert voles.lines.tolist() == [4, 5, 6]
    captures = read(FILES / name, sheet=2, occasions="year")
    assert captures.to_frame().values.tolist() == [["11", 1, "1001"], ["10", 1, "1002"]]


def test_an_old_workbook_keeps_shown_zeros_and_errors():
    assert read(FILES / "formats.xls", sheet="padded").histories.tolist() == ["0110", "0101"]
    with pytest.raises(MrlikError, match='line 2: y2 is "#REF!"'):
        read(FILES / "formats.xls", sheet="broken")


@pytest.mark.parametrize("name", ["voles.rds", "voles.rda", "study.xls", "study.ods"])
def test_a_file_that_is_cut_short_is_refused(saved, name):
    content = (FILES / name).read_bytes()
    for length in (20, len(content) // 3, len(content) // 2):
        with pytest.raises(MrlikError, match=name):
            read(saved(content[:length], name), sheet="voles" if "study" in name else None)


def test_a_compressed_table_is_not_taken_for_rs(saved):
    with pytest.raises(MrlikError, match="is a compressed file"):
        read(saved(gzip.compress(b"ch\n11\n")))
