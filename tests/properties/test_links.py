"""Where each real parameter has a beta of its own, the link changes no estimate, SE or status.

One parameter has a value at each of six sites, and each site another link. Turning the list of links gives
every site every link, and yet all the fits share one compiled kernel.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from tests.properties.results import assert_same_averages, assert_same_fit, assert_same_table
from tests.properties.studies import CHEAPEST, SEXES, families, study_of

LINKS = ["logit", "sin", "loglog", "cloglog", "log", "identity"]
SITES = "abcdef"
OPTIMA = {"regular": {}, "at 1": {"a": 1 - 1e-12}, "at 0": {"a": 1e-15}}

pytestmark = pytest.mark.slow
every_optimum = pytest.mark.parametrize("optimum", OPTIMA)
every_other_link = pytest.mark.parametrize("link", LINKS[1:])


def by_site(study):
    return (*study.per_time, "p")[0]


@cache
def sites(family, optimum):
    study, frames = study_of(family), []
    for number, site in enumerate(SITES):
        extreme = OPTIMA[optimum].get(site)
        animals = study.simulate(number, **({by_site(study): extreme} if extreme else {}))
        animals = animals[animals.sex == SEXES[number % 2]]
        if extreme and extreme > 0.5 and study.layout == "live":
            # With too many seen at the end, the optimum is on the bound and not just near it.
            animals = animals[(animals.ch.str[-1] != "0") | (np.arange(len(animals)) % 2 == 0)]
        frames.append(animals.assign(site=site))
    return study.read(pd.concat(frames), groups=["site"], time_covariates=None)


@cache
def fit_with(family, optimum, link):
    """`link` is that of the first site."""
    study = study_of(family)
    pim = mr.PIM({site: index for index, site in enumerate(SITES, 1)})
    links = np.roll(LINKS, -LINKS.index(link)).tolist()
    return study.model(**{by_site(study): pim}, link=links).fit(sites(family, optimum))


def functions(name):
    def of(x):
        first, second = x[name][0], x[name][1]
        return {
            "itself": first,
            "complement": 1 - first,
            "product": first * second,
            "product with the complement": (1 - first) * second,
            "odds": first / (1 - first),
            "reciprocal": 1 / first,
            "logarithm": jnp.log(first),
            "lifespan": -1 / jnp.log(first),
            "of another site": second**2,
        }

    return of


@families(in_ci=[CHEAPEST])
@every_optimum
def test_the_optimum_is_where_the_study_means_it_to_be(family, optimum):
    first = fit_with(family, optimum, "logit").real.query(f"parameter == '{by_site(study_of(family))}'")
    assert list(first.status) == ["boundary" if OPTIMA[optimum] else "ok"] + ["ok"] * 5


@families(in_ci=[CHEAPEST])
@every_optimum
@every_other_link
def test_fits_are_the_same(family, optimum, link):
    assert_same_fit(fit_with(family, optimum, link), fit_with(family, optimum, "logit"))


@families(in_ci=[CHEAPEST])
@every_optimum
@every_other_link
def test_functions_of_the_parameters_are_the_same(family, optimum, link):
    function = functions(by_site(study_of(family)))
    table, right = (fit_with(family, optimum, own).delta(function) for own in (link, "logit"))
    assert_same_table(table, right)


@families(in_ci=[CHEAPEST])
@pytest.mark.parametrize(
    ("optimum", "diverging", "vanishing", "kept"),
    [
        ("at 1", ["odds", "lifespan"], "product with the complement", "product"),
        ("at 0", ["reciprocal", "logarithm"], "product", "product with the complement"),
    ],
)
def test_functions_at_a_boundary_have_the_status_that_they_should(
    family, optimum, diverging, vanishing, kept
):
    name, fit = by_site(study_of(family)), fit_with(family, optimum, "logit")
    table = fit.delta(functions(name)).set_index("name")
    assert set(table.status[["itself", "complement", vanishing]]) == {"boundary"}
    assert set(table.status[diverging]) == {"confounded"}
    assert table.se[kept] == pytest.approx(fit.predict(name, site="b").se[0], rel=1e-3)


@families(in_ci=[CHEAPEST])
@every_optimum
@pytest.mark.filterwarnings("ignore:.* is infinite under:mrlik.MrlikWarning")
def test_an_average_over_the_links_is_the_one_model(family, optimum):
    fits = [fit_with(family, optimum, link) for link in ("logit", "sin", "identity")]
    assert_same_averages(mr.compare(fits), mr.compare(fits[:1]))
