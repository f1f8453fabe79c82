"""Months, days or decades: the unit of time changes no PIM and, once rates are converted, no result."""

from functools import cache

import numpy as np
import pytest

import mrlik as mr
from tests.properties.results import (
    ESTIMATE,
    assert_average,
    assert_same_criteria,
    assert_same_table,
    derived,
    derived_names,
    new_values,
    own_row,
    parameters,
)
from tests.properties.studies import CHEAPEST, QUICK, START, STUDIES, families, study_of

IN_ANY_UNIT = [name for name in STUDIES if name != "nest"]
COMPLEMENTS = ("gamma_pp", "R", "R_p", "F_p")
"""It is one less these that is raised to the length of an interval."""
UNITS = [1 / 12, 365, 1 / 30, 0.1, 1 / 365.25]
OF_TIME = [
    "~ time",
    "~ I(Time > {unit})",
    "~ I(Time >= 1.5 * {unit})",
    "~ I(Time == 1.5 * {unit})",
    "~ I(time <= 2001 + 1.5 * {unit})",
    "~ C(floor(Time / (0.5 * {unit})))",
    "~ I(Time % {unit} == 0)",
    "~ I(Time in [0, 1.5 * {unit}])",
    "~ sex * rain",
]
OF_AGE = [
    "~ age",
    "~ cohort",
    "~ age + time",
    "~ I(age > {unit})",
    "~ I(Age >= 2 * {unit})",
    "~ I(Cohort < 1.5 * {unit})",
    "~ C(min(age, 1.5 * {unit}))",
    "~ C(floor(Age / {unit}))",
    "~ C(Age % {unit})",
    "~ C(floor(Age / (0.5 * {unit})) % 3)",
]


@cache
def fits_in_other_unit(family):
    study = study_of(family)
    data = study.read(unit=study.unit)
    return mr.compare([model.fit(data) for model in study.models(study.unit)])


def in_own_unit(study, table):
    """A table from the other unit, with the labels and rates of the study's own."""
    unit = study.unit
    table = table.rename(columns=lambda label: label.replace(repr(unit), "1"))
    for label in {"time", "session", "cohort"} & set(table):  # a time below START numbers a sample
        table[label] = [START + (t - START) / unit if t and t >= START else t for t in table[label]]
    for label in {"age", "Age", "Time", "Cohort", "age_at_marking"} & set(table):
        table[label] = table[label].astype(float) / unit
    names = table.iloc[:, 0]
    rate, leaving = names.isin(study.per_time), names.isin(COMPLEMENTS)
    base = table.estimate.where(~leaving, 1 - table.estimate)[rate]
    table.loc[rate, "se"] *= unit * base ** (unit - 1)
    table.loc[rate, "estimate"] = (base**unit).where(~leaving, 1 - base**unit)
    return table


def gap_at(design, name, time):
    """The length of the interval of a parameter's cell, which may be named for its start or for its end."""
    places = design.parameter(name).cells.places
    return design.study.gaps[places["interval"][design.study.times[places["period"]] == time][0]]


def is_not_recruitment(table):
    """Pradel's f is lam - phi in every unit, so it has no conversion of its own. It is tested apart."""
    return table.iloc[:, 0] != "f"


@families(in_ci=[*QUICK, "robust"], among=IN_ANY_UNIT)
@pytest.mark.parametrize("unit", UNITS)
def test_the_pims_and_the_design_matrix_are_identical(family, unit):
    study = study_of(family)
    name, other = (*study.per_time, "p")[0], study.read(unit=unit)
    has_ages = study.model().design(study.data).parameter(name).cells.triangular
    formulas = OF_TIME + OF_AGE if has_ages else OF_TIME
    in_formulas = 1 if family in ("closed", "occupancy") else unit  # their time counts the samples
    for formula in formulas:
        right = study.model(**{name: formula.format(unit=1)}).design(study.data)
        design = study.model(**{name: formula.format(unit=repr(in_formulas))}).design(other)
        assert list(design.pims.values()) == list(right.pims.values()), formula
        assert np.array_equal(design.matrix, right.matrix), formula


@families(in_ci=[CHEAPEST, "cjs"], among=IN_ANY_UNIT)
def test_fits_are_the_same(family):
    study = study_of(family)
    for fit, right in zip(fits_in_other_unit(family).fits, study.fits.fits, strict=True):
        assert_same_criteria(fit, right)
        tables = ([own.real, own.derived, own.predict(**new_values(right))] for own in (fit, right))
        for table, right_table in zip(*tables, strict=True):
            table, right_table = (own[is_not_recruitment(own)] for own in (table, right_table))
            assert_same_table(in_own_unit(study, table), right_table)


@pytest.mark.exhaustive
def test_recruitment_is_growth_less_survival_in_the_other_unit():
    study = study_of("pradel")
    right, rows = study.fits[0], derived(fits_in_other_unit("pradel")[0], "f")
    assert list(rows.status) == list(derived(right, "f").status)
    for row in in_own_unit(study, rows).to_dict("records"):
        lam, phi = (own_row(right, name, row)["estimate"] ** (1 / study.unit) for name in ("lam", "phi"))
        assert row["estimate"] == pytest.approx(lam - phi, **ESTIMATE)


@families(in_ci=[CHEAPEST, "cjs"], among=IN_ANY_UNIT)
def test_averages_are_the_same(family):
    """A mean of powers is not the power of the mean, so a rate is checked against the models' own."""
    study, models = study_of(family), fits_in_other_unit(family)
    right = study.fits
    names = [(name, "average") for name in parameters(right[0])]
    names += [
        (name, "average_derived") for name in derived_names(right[0]) if name in derived_names(right[1])
    ]
    for name, method in names:
        table, right_table = (getattr(own, method)(name) for own in (models, right))
        if name in (*study.per_time, "f"):
            assert list(table.status) == list(right_table.status)
            assert_average(models, table)
        else:
            assert_same_table(in_own_unit(study, table), right_table)


@families(in_ci=[CHEAPEST, "cjs"], among=IN_ANY_UNIT)
def test_one_model_in_two_units_is_averaged_over_whole_intervals_or_refused(family):
    study = study_of(family)
    right = study.fits["rival"]
    models = mr.compare([right, fits_in_other_unit(family)["rival"]])
    for name in parameters(right):
        if family == "pradel" and name in study.per_time:
            with pytest.raises(mr.MrlikError, match="different intervals"):
                models.average(name)
            continue
        if family == "transient" and name != "tau":  # the ages at marking are in different units
            with pytest.raises(mr.MrlikError, match="age_at_marking"):
                models.average(name)
            continue
        for row in models.average(name).to_dict("records"):
            value = own_row(right, name, row)["estimate"]
            if name in study.per_time:
                assert row["span"] == "whole interval"
                gap = gap_at(right.design, name, row["time"])
                value = 1 - (1 - value) ** gap if name in COMPLEMENTS else value**gap
            assert row["estimate"] == pytest.approx(value, **ESTIMATE), row
