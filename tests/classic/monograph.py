"""The figures of Pollock et al. (1990), and a check that meets every one of a case's.

Each file in pollock/ maps a name to [value, absolute tolerance, origin]. The origin is "printed", or
"recomputed" where the monograph prints no figure or one that its own data and formulas do not give.
"""

import json
import re
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

from mrlik import classic

FOLDER = Path(__file__).parent / "pollock"


def figures(case):
    return json.loads((FOLDER / f"{case}.json").read_text())["figures"]


def check(case, found, met_otherwise=()):
    """`met_otherwise` names entries that point to another data set, which the caller has compared."""
    expected = figures(case)
    for name in met_otherwise:
        assert expected.pop(name)[0].endswith(".csv")
    assert not set(expected) - set(found), "figures that were not computed"
    wrong = []
    for name, (value, tolerance, _) in expected.items():
        try:
            _compare(found[name], value, tolerance)
        except AssertionError:
            wrong.append(f"{name}: {found[name]} is not within {tolerance} of {value}")
    assert not wrong, "\n".join(wrong)


def _compare(found, value, tolerance):
    if isinstance(value, dict):
        for key in value:
            _compare(found[key], value[key], tolerance)
    elif isinstance(value, list):
        assert len(found) == len(value)
        for ours, theirs in zip(found, value, strict=True):
            _compare(ours, theirs, tolerance)
    elif isinstance(value, str):
        assert found == value
    else:
        assert_allclose(found, np.nan if value is None else value, rtol=0, atol=tolerance)


def column(table, name, field="estimate", **labels):
    rows = table[table["name"] == name]
    for label, value in labels.items():
        rows = rows[rows[label] == value]
    return rows[field].to_numpy()


def one(table, name, field="estimate", **labels):
    (value,) = column(table, name, field, **labels)
    return value


def indexed(name, values, first=1):
    return {f"{name}[{i}]": value for i, value in enumerate(values, first)}


def series(table, name, shown=None, first=1, se="SE", **labels):
    """A quantity and its SEs by period, under the names that the figures have."""
    prefix, shown = re.fullmatch(r"(.*?)(\w+)", shown or name).groups()
    found = indexed(prefix + shown, column(table, name, **labels), first)
    return found | indexed(f"{prefix}{se} {shown}", column(table, name, "se", **labels), first)


def with_df(name, table, test):
    """A test's statistic, under a name that holds its degrees of freedom."""
    return {name.format(df=f"{one(table, test, 'df')} df"): one(table, test, "stat")}


def by_period(data, adjust, prefix="", **options):
    """The adjusted and the maximum-likelihood Jolly-Seber estimates, each padded to one per period."""
    found = {}
    for name, choice in (("bias-adjusted, untruncated", adjust), ("maximum likelihood", "none")):
        fit = classic.jolly_seber(data, adjust=choice, **options)
        values = {key: column(fit, key) for key in ("M", "N", "p", "phi", "B")}
        values["se_phi_sampling_only"] = column(fit, "phi", "se_sampling")
        found[f"{prefix}{name}, by period"] = {k: [*v, np.nan][: data.n_occasions] for k, v in values.items()}
    return found
