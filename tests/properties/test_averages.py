"""An average of one model is that model, and one of several is the weighted mean of their own values."""

import pytest

import mrlik as mr
from tests.properties.results import (
    agreeing,
    assert_average,
    assert_same_table,
    derived,
    derived_names,
    labels_of,
    new_values,
    parameters,
)
from tests.properties.studies import ONE_OF_EACH_KIND, families, study_of


@families(in_ci=ONE_OF_EACH_KIND)
@pytest.mark.parametrize("name", ["general", "rival"])
def test_an_average_of_one_model_is_that_model(family, name):
    fit = study_of(family).fits[name].with_chat(1.7)
    alone = mr.compare([fit], chat=1.7)
    for parameter in parameters(fit):
        assert_same_table(alone.average(parameter), fit.predict(parameter))
        assert_same_table(
            alone.average(parameter, **new_values(fit)), fit.predict(parameter, **new_values(fit))
        )
        table = alone.average(parameter)
        for real in fit.real[fit.real.parameter == parameter].to_dict("records"):
            (row,) = agreeing(table, labels_of(real))
            assert row["status"] == real["status"]
            assert (row["estimate"], row["se"]) == pytest.approx((real["estimate"], real["se"]), nan_ok=True)
    for quantity in derived_names(fit):
        assert_same_table(alone.average_derived(quantity), derived(fit, quantity))


@families(in_ci=ONE_OF_EACH_KIND)
def test_an_average_of_parameters_is_their_weighted_mean(family):
    models = study_of(family).fits
    for name in parameters(models[0]):
        assert_average(models, models.average(name))
        assert_average(models, models.average(name, **new_values(models[0])))


@families(in_ci=ONE_OF_EACH_KIND)
def test_an_average_of_derived_quantities_is_their_weighted_mean(family):
    models = study_of(family).fits
    general, rival = (set(derived_names(fit)) for fit in models.fits)
    for name in general & rival:
        assert_average(models, models.average_derived(name))
    for name in general ^ rival | {"nothing"}:
        with pytest.raises(mr.MrlikError, match=name):
            models.average_derived(name)
