import numpy as np
import pandas as pd
import pytest

from mrlik.data.readers.read import read
from mrlik.data.write import csv_text, inp_records
from mrlik.errors import MrlikError

FRAME = pd.DataFrame(
    {
        "ch": ["0110", "1.A0", "0011"],
        "freq": [2, 1 / 3, -1],
        "sex": ["=F", 'M, "big"', "=F"],
        "site": ["-", "*/ é;+1", "*/ é;+1"],
        "mass": [1.234, np.nan, 1e-20],
    }
)


def test_csv_reads_back(tmp_path):
    data = read(FRAME, groups=["sex"])
    data.write(tmp_path / "out.csv")
    pd.testing.assert_frame_equal(read(tmp_path / "out.csv", groups=["sex"]).to_frame(), data.to_frame())


def test_inp_reads_back(tmp_path):
    data = read(FRAME, groups=["sex", "site"])
    data.write(tmp_path / "out.INP")
    groups = {name: list(data.columns[name].cat.categories) for name in data.groups}
    again = read(tmp_path / "out.INP", groups=groups, covariates=["mass"])
    pd.testing.assert_frame_equal(again.to_frame(), data.to_frame())


def test_inp_cannot_hold_text_covariates(tmp_path):
    with pytest.raises(MrlikError, match="sex is neither"):
        read(FRAME).write(tmp_path / "out.inp")


def test_an_input_is_never_replaced(saved):
    path = saved("ch\n11\n")
    with pytest.raises(MrlikError, match="is an input"):
        read(path).write(path)
    assert path.read_text() == "ch\n11\n"


def test_text_cannot_become_a_formula():
    frame = pd.DataFrame(
        {"=name": ["=1+1", "@x", " -a", "a;+b", "a-b", None], "n": [-1.5, 2, 3, 4, 5, np.nan]}
    )
    assert csv_text(frame) == "'=name,n\n'=1+1,-1.5\n'@x,2\n' -a,3\na;'+b,4\na-b,5\n,\n"


def test_inp_records_keep_full_precision():
    lines = inp_records(read(FRAME), np.array([0, 2, 1]), 3, np.array([[0.1 + 0.2], [2.0], [-1e-20]]))
    assert lines == [
        "0110 2 0 0 0.30000000000000004;",
        "1.A0 0 0 0.3333333333333333 2;",
        "0011 0 -1 0 -1e-20;",
    ]
