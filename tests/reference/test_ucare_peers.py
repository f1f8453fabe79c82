"""The tests of fit against R2ucare 1.0.2 (Gimenez et al. 2018), on the reference data sets."""

import json

import pandas as pd
import pytest

from mrlik.checks.ucare import gof
from mrlik.data.readers.build import build_data
from tests.conftest import SHARED

CASES = sorted(path.parent.name for path in SHARED.glob("peers/*/gof.json")) or ["absent"]
NAMES = {
    "test3sr": "3.SR",
    "test3sm": "3.SM",
    "test2ct": "2.CT",
    "test2cl": "2.CL",
    "test3Gsr": "3G.SR",
    "test3Gsm": "3G.Sm",
    "test3Gwbwa": "WBWA",
    "testMitec": "M.ITEC",
    "testMltec": "M.LTEC",
}
METHODS = {"Chi-square": "Pearson", "Fisher": "Fisher"}
TOLERANCE = 0.01
MIXTURE_TOLERANCE = 0.025
"""The peer stops its random searches early; an exact fit differs by up to this much in each component."""


def load(folder, groups=()):
    table = pd.read_csv(folder / "data.csv", dtype={"ch": str})
    periods = json.loads((folder / "expected.json").read_text()).get("secondary_occasions_per_primary")
    return build_data(table.ch, table.freq, table[list(groups)], groups=groups, periods=periods)


def check_figures(ours, theirs, tolerance=TOLERANCE):
    assert ours["df"] == theirs["df"]
    assert ours["stat"] == pytest.approx(theirs["stat"], abs=tolerance)
    if not theirs["df"]:
        assert ours["p"] is None
        return
    assert ours["p"] == pytest.approx(theirs["p_val"], abs=TOLERANCE)
    if (z := theirs.get("signed_test", theirs.get("sign_test"))) is not None:
        assert ours["z"] == pytest.approx(z, abs=TOLERANCE)


def check_components(parts, reference, tolerance, codes=()):
    ours = {(part["occasion"], part["state"]): part for part in parts}
    for theirs in reference:
        part = ours.pop((theirs["occasion"], codes[theirs["state"] - 1] if "state" in theirs else None), None)
        if part is None:
            assert theirs["df"] == theirs["stat"] == 0
            continue
        check_figures(part, theirs, tolerance)
        if part["df"] and part["test"] not in ("3G.Sm", "M.ITEC", "M.LTEC"):
            assert part["method"] == METHODS[theirs["method"]]
    assert not ours


def check_all(data, reference):
    result = gof(data).to_dict()
    for key, theirs in reference.items():
        parts = [part for part in result["components"] if key not in NAMES or part["test"] == NAMES[key]]
        mixtures = sum(part["method"] == "mixture" for part in parts)
        ours = result["tests"][NAMES[key]] if key in NAMES else result["overall"]
        if "error" in theirs:
            assert key not in NAMES or ours["df"] == 0
            continue
        check_figures(ours, theirs.get("total", theirs), mixtures * MIXTURE_TOLERANCE or TOLERANCE)
        if key in NAMES:
            check_components(
                parts, theirs["components"], MIXTURE_TOLERANCE if mixtures else TOLERANCE, data.codes
            )


@pytest.mark.parametrize("case", CASES)
def test_agrees_with_r2ucare(shared, case):
    folder = shared / "peers" / case
    reference = json.loads((folder / "gof.json").read_text())
    data = load(folder)
    check_all(data.pool_states(), reference["pooled"])
    if "multistate" in reference:
        check_all(data, reference["multistate"])
    if "by_group" in reference:
        data = load(folder, [reference["group_column"]])
        together = gof(data).to_dict()
        for label, theirs in reference["by_group"].items():
            check_all(data.select(data.group == data.group_labels.index(label)), theirs)
            for key in theirs.keys() & NAMES.keys():
                parts = [c for c in together["components"] if (c["test"], c["group"]) == (NAMES[key], label)]
                check_components(parts, theirs[key]["components"], TOLERANCE)
        totals = [theirs["overall_CJS"] for theirs in reference["by_group"].values()]
        assert together["overall"]["df"] == sum(total["df"] for total in totals)
        assert together["overall"]["stat"] == pytest.approx(sum(t["stat"] for t in totals), abs=TOLERANCE)
