"""Comparing results by their labels, within what two converged searches agree on."""

from numbers import Real

import numpy as np
import pandas as pd
import pytest

_NOT_LABELS = ("index", "estimate", "se", "lcl", "ucl", "status", "weight_covered", "ci_method")
_CRITERIA = ("neg2loglik", "deviance", "npar", "n_eff", "aicc")
_NEW_VALUES = {"mass": 0.7, "fat": 0.4, "rain": 0.3}
ESTIMATE = {"rel": 1e-4, "abs": 1e-5}
SE = {"rel": 1e-3, "abs": 1e-6, "nan_ok": True}


def labels_of(row):
    """What a row of a table says of itself, without the labels that do not apply to it."""
    given = {key: value for key, value in row.items() if key not in _NOT_LABELS and not pd.isna(value)}
    return {key: round(float(value), 6) if isinstance(value, Real) else value for key, value in given.items()}


def by_labels(table):
    records = table.to_dict("records")
    rows = {tuple(sorted(labels_of(row).items())): row for row in records}
    assert len(rows) == len(records), f"some rows have the same labels:\n{table}"
    return rows


def agreeing(table, labels):
    """The rows that none of some labels rules out."""
    rows = table.to_dict("records")
    return [row for row in rows if all(labels.get(key, v) == v for key, v in labels_of(row).items())]


def assert_same_table(table, right):
    """A confounded estimate is wherever the search stopped, so only its status is compared."""
    rows, right_rows = by_labels(table), by_labels(right)
    assert rows.keys() == right_rows.keys()
    assert {key: row["status"] for key, row in rows.items()} == {
        key: row["status"] for key, row in right_rows.items()
    }
    for key, row in right_rows.items():
        if row["status"] != "confounded":
            assert rows[key]["estimate"] == pytest.approx(row["estimate"], **ESTIMATE), key
            assert rows[key]["se"] == pytest.approx(row["se"], **SE), key


def assert_same_criteria(fit, right):
    assert fit.converged and right.converged
    one, other = ({name: getattr(own, name) for name in _CRITERIA} for own in (fit, right))
    assert one == pytest.approx(other, rel=0, abs=1e-4)


def parameters(fit):
    return list(fit.real.parameter.unique())


def derived_names(fit):
    return list(fit.derived.name.unique())


def derived(fit, name):
    return fit.derived[fit.derived.name == name]


def new_values(fit):
    """Values of the numeric covariates that no animal and no year has."""
    return {name: value for name, value in _NEW_VALUES.items() if name in " ".join(fit.beta.name)}


def assert_same_fit(fit, right):
    assert_same_criteria(fit, right)
    assert_same_table(fit.real, right.real)
    assert_same_table(fit.derived, right.derived)
    assert_same_table(fit.predict(**new_values(right)), right.predict(**new_values(right)))


def assert_same_averages(models, right):
    values = new_values(right[0])
    for name in parameters(right[0]):
        assert_same_table(models.average(name), right.average(name))
        assert_same_table(models.average(name, **values), right.average(name, **values))
    for name in set.intersection(*(set(derived_names(fit)) for fit in right.fits)):
        assert_same_table(models.average_derived(name), right.average_derived(name))


# Averages, by plain arithmetic on each model's own tables.


def own_row(fit, name, labels, *, is_derived=False):
    """The row of a fit's own table for the animals and the time that some labels name."""
    labels = {key: v for key, v in labels_of(labels).items() if key not in ("name", "parameter", "span")}
    if name in parameters(fit) and not (is_derived and name in derived_names(fit)):
        table = fit.predict(name, **{key: labels[key] for key in _NEW_VALUES if key in labels})
        if not set(table) - {"parameter", *_NOT_LABELS} <= set(labels):
            # The fit tells its rows apart by other labels. One such as I(age > 1) cannot be asked for.
            table = fit.predict(name, **{key: value for key, value in labels.items() if key.isidentifier()})
        rows = agreeing(table, labels)
    else:
        rows = agreeing(derived(fit, name), labels)
    assert rows, f"{fit.name} has no {name} at {labels}"
    values = [row["estimate"] for row in rows]
    assert values == pytest.approx([values[0]] * len(rows)), f"{labels} name several {name} of {fit.name}"
    return rows[0]


def assert_average(models, table, value_in=None):
    """Each row is the weighted mean of the models' own values, with its unconditional SE.

    `value_in(fit, row)` gives a model's estimate, se and status, where its tables do not hold them.
    """
    aicc = np.array([fit.aicc for fit in models.fits])
    odds = np.exp((aicc.min() - aicc) / 2)
    assert np.sort(odds)[-2] > 1e-3, "one model has all the weight, so the test would show nothing"
    assert by_labels(table)
    for row in table.to_dict("records"):
        name = row.get("name", row.get("parameter"))
        own = pd.DataFrame(
            value_in(fit, row) if value_in else own_row(fit, name, row, is_derived="name" in row)
            for fit in models.fits
        )
        known = (own.status != "confounded").to_numpy()
        covered = odds[known].sum() / odds.sum()
        assert row["weight_covered"] == pytest.approx(covered), row
        assert (row["status"] == "confounded") == (covered < 0.5), row
        if covered < 0.5:
            continue
        own, weights = own[known], odds[known] / odds[known].sum()
        mean = weights @ own.estimate
        assert own.estimate.min() - 1e-9 <= row["estimate"] * (1 + 1e-12), row
        assert own.estimate.max() + 1e-9 >= row["estimate"] * (1 - 1e-12), row
        assert row["estimate"] == pytest.approx(mean), row
        if "ok" in set(own.status[weights > 0.01]):
            se = np.sqrt(weights @ (own.se.fillna(0) ** 2 + (own.estimate - mean) ** 2))
            assert (row["status"], row["se"]) == ("ok", pytest.approx(se, **SE)), row
