import contextlib
import json
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrlik as mr

FORMAT_1 = Path(__file__).parent / "format_1.json"


@pytest.mark.slow
def test_a_file_of_format_1_still_opens_whole():
    models = mr.load(FORMAT_1)
    assert [fit.model.family for fit in models] == ["cjs", "cjs", "transient", "multievent"]
    assert models.chat == 1.25
    for fit in models:
        again = fit.model.fit(fit.data).with_chat(1.25)
        assert (fit.aicc, fit.npar) == pytest.approx((again.aicc, again.npar))
        pd.testing.assert_series_equal(fit.real.se, again.real.se, rtol=1e-3)


def test_a_later_format_is_refused_by_number(tmp_path):
    (tmp_path / "new.json").write_text(json.dumps(json.loads(FORMAT_1.read_text()) | {"format": 2}))
    with pytest.raises(mr.MrlikError, match="format is 2"):
        mr.load(tmp_path / "new.json")


@pytest.mark.slow
@settings(max_examples=150)
@given(
    choices=st.lists(st.integers(0, 99), min_size=1, max_size=5),
    value=st.sampled_from([None, [], {}, "x", -1, [[1]], True]),
)
def test_a_damaged_file_is_read_or_raises_our_own_error(tmp_path_factory, choices, value):
    document = parent = json.loads(FORMAT_1.read_text())
    for choice in choices:
        keys = list(parent) if isinstance(parent, dict) else range(len(parent))
        holder, key = parent, keys[choice % len(keys)]
        if not isinstance(parent := parent[key], dict | list) or not parent:
            break
    holder[key] = value
    path = tmp_path_factory.getbasetemp() / "damaged.json"
    path.write_text(json.dumps(document))
    with contextlib.suppress(mr.MrlikError):
        assert isinstance(mr.load(path), mr.ModelSet)
