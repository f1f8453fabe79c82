"""Models of different forms are averaged on what a quantity means, or refused with the reason."""

from functools import cache

import numpy as np
import pytest

import mrlik as mr
from tests.conftest import exhaustive, slow
from tests.properties.results import (
    assert_average,
    assert_same_table,
    own_row,
    parameters,
)
from tests.properties.studies import START, study_of


def ranked(family, *models):
    """Fits to a family's study, under a c-hat that leaves each of them some weight."""
    fits = [model.fit(study_of(family).data) for model in models]
    return mr.compare(fits, chat=max(1, np.ptp([fit.neg2loglik for fit in fits]) / 4))


def gaps_of(family):
    """The length of each interval, by the time at which it opens."""
    gaps = study_of(family).gaps
    return dict(zip(START + np.cumsum([0, *gaps]), gaps, strict=False))


def over_interval(row, gap):
    """A Markovian gamma_pp, as the chance of leaving within the whole interval."""
    stays = 1 - row["estimate"]
    return row | {"estimate": 1 - stays**gap, "se": row["se"] * gap * stays ** (gap - 1)}


def assert_averages(models, names=(), derived=()):
    """Also that the order of the models changes none of them."""
    backwards = mr.compare(models.fits[::-1], chat=models[0].chat)
    for method, own in (("average", names), ("average_derived", derived)):
        for name in own:
            table = getattr(models, method)(name)
            assert_average(models, table)
            assert_same_table(getattr(backwards, method)(name), table)


def assert_refused(models, name, reason):
    for ordered in (models, mr.compare(models.fits[::-1])):
        with pytest.raises(mr.MrlikError, match=reason):
            ordered.average(name)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:phi has no cell:mrlik.MrlikWarning")
def test_cjs_with_transient():
    models = ranked("transient", mr.CJS(phi="~ new"), mr.Transient(tau="~ sex"))
    gaps = gaps_of("transient")

    def apparent_survival(fit, row):
        if isinstance(fit.model, mr.CJS) or row["cohort"] != row["time"]:
            return own_row(fit, "phi", row)
        sex, gap = "FM".index(row["sex"]), gaps[row["time"]]
        return fit.delta(lambda x: (1 - x["tau"][sex]) ** (1 / gap) * x["phi"][0]).iloc[0].to_dict()

    table = models.average("phi", cohort=list(gaps), time=list(gaps))
    assert len(table) == 2 * 4 + 6  # only the newly marked differ by sex
    assert_average(models, table, apparent_survival)
    assert set(models.average("phi").estimate.round(9)) == set(table.estimate.round(9))
    assert_averages(models, ["p", "tau"], ["T"])


@cache
def emigration():
    markovian = mr.Robust(gamma_pp="~ time", last_gamma="previous")
    random = mr.Robust(gamma_pp="~ time", emigration="random", last_gamma="previous")
    return {"markovian": mr.Robust(), "tied markovian": markovian, "tied random": random} | {
        "random": mr.Robust(emigration="random"),
        "open": study_of("open_robust").model(),
    }


def leaving(fit, row):
    """gamma_pp over a whole interval. A tied last gamma is that of the interval before, per unit time."""
    times = list(gaps_of("robust"))
    values = fit.real[fit.real.parameter == "gamma_pp"].to_dict("records")
    own = values[min(times.index(row["time"]), len(values) - 1)]
    per_time = isinstance(fit.model, mr.Robust) and fit.model.emigration == "markovian"
    return over_interval(own, gaps_of("robust")[row["time"]]) if per_time else own


@pytest.mark.parametrize(
    "forms",
    [
        slow(("markovian", "random")),
        exhaustive(("tied markovian", "random")),
        exhaustive(("markovian", "tied random")),
        exhaustive(("tied random", "tied markovian")),
    ],
    ids=" with ".join,
)
def test_random_with_markovian_emigration(forms):
    models = ranked("robust", *(emigration()[form] for form in forms))
    table = models.average("gamma_pp")
    assert sorted(table.time) == list(gaps_of("robust"))
    assert set(table.span) == {"whole interval"}
    assert_average(models, table, leaving)
    assert_averages(models, ["S", "p"], ["N", "availability"])
    assert_refused(models, "gamma_p", "gamma_p")


@pytest.mark.exhaustive
def test_a_last_gamma_that_is_tied_with_one_that_is_free():
    free = mr.Robust(gamma_pp="~ time", emigration="random")
    models = ranked("robust", emigration()["tied random"], free)
    table = models.average("gamma_pp")
    assert sorted(table.time) == list(gaps_of("robust"))
    assert_average(models, table, leaving)
    assert_averages(models, derived=["availability"])


@pytest.mark.exhaustive
def test_robust_with_open_robust():
    models = ranked("open_robust", emigration()["markovian"], emigration()["open"])
    table = models.average("gamma_pp")
    assert sorted(table.time) == list(gaps_of("robust"))
    assert_average(models, table, leaving)

    def staying_away(fit, row):
        own, gap = own_row(fit, "gamma_p", row), gaps_of("robust")[row["time"]]
        gap = gap if isinstance(fit.model, mr.Robust) else 1
        return own | {
            "estimate": own["estimate"] ** gap,
            "se": own["se"] * gap * own["estimate"] ** (gap - 1),
        }

    assert_average(models, models.average("gamma_p"), staying_away)
    assert_averages(models, ["S"], ["N", "p_star", "availability"])
    assert_refused(models, "p", "first capture within a closed period")
    assert_refused(models, "residence_time", "residence_time")


@pytest.mark.exhaustive
def test_the_three_forms_of_pradel():
    forms = mr.Pradel(f="~ time"), mr.Pradel(lam="~ sex"), mr.Pradel(gamma="~ I(Time > 1)")
    models = ranked("pradel", *forms)
    assert_averages(models, ["phi", "p", "f", "lam", "gamma"])
    assert [len(models.average(name)) for name in ("f", "lam", "gamma")] == [8, 8, 8]


@pytest.mark.exhaustive
def test_seber_with_brownie():
    models = ranked("recovery", mr.Recovery(S="~ time"), mr.Recovery(form="brownie", S="~ sex", f="~ time"))
    assert_averages(models, ["S"])
    assert sorted(set(models.average("S").time)) == list(gaps_of("recovery"))[:-1]
    assert_refused(models, "r", '"r"')
    assert_refused(models, "f", '"f"')


@pytest.mark.exhaustive
@pytest.mark.parametrize("options", [{"subtract": {"A": "B"}}, {"states": ["B", "A"]}], ids=str)
def test_multistate_models_that_arrange_their_states_differently(options):
    usual = mr.Multistate(S="~ state", psi="~ state + sex")
    models = ranked("multistate", usual, mr.Multistate(p="~ state", psi="~ state", **options))

    def move(fit, row):
        """With two states, each row of the transition matrix has one parameter."""
        own = own_row(fit, "psi", {key: row[key] for key in ("state", "sex")})
        modelled = "B" if row["state"] == "A" and not fit.model.subtract else "A"
        to = row.get("to", "B" if row["state"] == "A" else "A")
        return own if to == modelled else own | {"estimate": 1 - own["estimate"]}

    assert_average(models, models.average("psi"), move)
    assert_average(models, models.average_derived("psi"), move)
    assert_averages(models, ["S", "p"])


@pytest.mark.exhaustive
@pytest.mark.parametrize("family", ["closed", "robust"])
def test_models_with_and_without_mixtures(family):
    study = study_of(family)
    options = {"emigration": "random"} if family == "robust" else {}
    mixed = study.model(p="~ mixture", mixtures=2, **options)
    truth = {name: study.truth[name] for name in ("S", "gamma_pp") if name in study.truth}
    data = mixed.simulate(
        mr.plan(study.releases, **study.timing()), truth | {"pi": 0.5, "p": [0.25, 0.8]}, seed=1
    )
    fits = [mixed.fit(data), study.model(p="~ time", **options).fit(data)]
    models = mr.compare(fits, chat=max(1, np.ptp([fit.neg2loglik for fit in fits]) / 4))

    def detection(fit, row):
        """Without classes, every class has the one p."""
        labels = {key: value for key, value in row.items() if key != "mixture" or fit.model.mixtures > 1}
        return own_row(fit, "p", labels)

    assert_average(models, models.average("p"), detection)
    assert_averages(models, derived=["N", "p_star"])
    assert_refused(models, "pi", '"pi"')


@pytest.mark.parametrize(
    ("family", "name"), [slow("cjs", "phi"), exhaustive("known_fate", "S"), exhaustive("closed", "p")]
)
def test_a_factor_in_one_model_and_a_number_in_another(family, name):
    study = study_of(family)
    models = ranked(family, *(study.model(**{name: formula}) for formula in ("~ C(mass)", "~ mass")))
    assert sorted(models.average(name).mass.astype(float)) == [-1, 0, 2]
    assert_averages(models, parameters(models[0]))
    with pytest.raises(mr.MrlikError, match="mass"):
        models.average(name, mass=0.7)
    if family == "known_fate":

        def survival(fit, row):
            own, span = own_row(fit, "S", row), sum(study.gaps)
            return own | {
                "estimate": own["estimate"] ** span,
                "se": own["se"] * span * own["estimate"] ** (span - 1),
            }

        assert_average(models, models.average_derived("survival"), survival)


@pytest.mark.slow
def test_trap_dependence_with_none():
    models = ranked("cjs", mr.CJS(p="~ td"), mr.CJS(p="~ time"), mr.CJS(p="~ td + sex"))
    assert set(models.average("p").td) == {0, 1}
    assert_averages(models, ["phi", "p"])


@pytest.mark.exhaustive
def test_multievent_with_cjs():
    aware = mr.Multievent(
        states=["aware", "unaware", "dead"],
        transitions=[["phi 0 *", "0 phi *", "0 0 1"], ["p_aware * 0", "p_unaware * 0", "0 0 1"]],
        observations=["0 1", "1 0", "1 0"],
        per_time=["phi"],
        phi="~ time",
    )
    models = ranked("cjs", aware, mr.CJS(phi="~ sex + new"))
    assert_averages(models, ["phi"])
    assert_refused(models, "p", '"p"')


@pytest.mark.exhaustive
def test_multievent_transients_with_cjs():
    """Its phi is that of residents, which is not the phi of newly marked animals in CJS."""
    transients = mr.Multievent(
        states=["new", "resident", "dead"],
        initial="1 0 0",
        transitions=[["0 * tau", "0 1 0", "0 0 1"], ["phi 0 *", "0 phi *", "0 0 1"]],
        observations=["* p", "* p", "1 0"],
        per_time=["phi"],
    )
    models = ranked("transient", transients, mr.CJS(phi="~ new"), mr.Transient(tau="~ sex"))
    assert_averages(models, ["p"])
    assert_refused(models, "phi", "residents")
    assert_averages(mr.compare([models[0], models[2]], chat=models[0].chat), ["phi", "tau"])
