import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from tests.conftest import slow

CUTOFF = 3.841459


def table(records, **options):
    return mr.read(pd.DataFrame({"ch": list(records), "freq": list(records.values())}), **options)


@pytest.mark.parametrize("chat", [1, 2])
@pytest.mark.parametrize("link", ["logit", "sin", slow("log")])
def test_fixing_a_parameter_at_its_limits_costs_the_cutoff(birds, link, chat):
    fit = mr.CJS(phi="~ time", link=link).fit(birds).with_chat(chat)
    row = fit.profile(2).iloc[0]
    for limit in (row.lcl, row.ucl):
        held = mr.CJS(phi={"formula": "~ time", "fixed": {"time == 2": limit}}).fit(birds)
        assert held.neg2loglik - fit.neg2loglik == pytest.approx(chat * CUTOFF, abs=2e-3)


@pytest.mark.parametrize("link", ["logit", slow("sin"), slow("identity")])
def test_an_estimate_on_a_boundary_gets_the_binomial_limit(link):
    rows = mr.CJS(p=1, link=link).fit(table({"11": 20})).profile()
    assert (rows.lcl[0], rows.ucl[0]) == pytest.approx((np.exp(-CUTOFF / 40), 1), abs=1e-4)


def test_a_beta_has_the_limits_of_its_real_parameter_or_none(birds):
    fit = mr.CJS().fit(birds)
    beta, real = fit.profile(beta="phi:Intercept").iloc[0], fit.profile(1).iloc[0]
    assert 1 / (1 + np.exp(-np.array([beta.lcl, beta.ucl]))) == pytest.approx([real.lcl, real.ucl], abs=1e-5)
    runaway = mr.CJS(p=1).fit(table({"11": 20})).profile(beta="phi:Intercept").iloc[0]
    assert (1 / (1 + np.exp(-runaway.lcl)), runaway.ucl) == pytest.approx(
        (np.exp(-CUTOFF / 40), np.inf), abs=1e-4
    )


@pytest.mark.slow
def test_a_cell_of_a_multinomial_logit():
    data = table({"AA": 10, "AB": 5, "AC": 15, "BB": 1, "CC": 1})
    fit = mr.Multistate(S=1, p=1, psi="~ 0 + state:to").fit(data)
    row = fit.profile(int(fit.real.query("state == 'A' and to == 'B'")["index"].iloc[0])).iloc[0]
    for limit in (row.lcl, row.ucl):
        assert 2 * (5 * np.log(5 / 30 / limit) + 25 * np.log(25 / 30 / (1 - limit))) == pytest.approx(
            CUTOFF, abs=2e-3
        )


@pytest.mark.slow
def test_an_abundance():
    data = table({"11": 20, "10": 30, "01": 20})
    fit = mr.Closed(likelihood="full").fit(data)
    row = fit.profile(int(fit.real["index"].iloc[-1])).iloc[0]
    for limit in (row.lcl, row.ucl):
        assert mr.Closed(likelihood="full", f0=limit).fit(data).neg2loglik - fit.neg2loglik == pytest.approx(
            CUTOFF, abs=2e-3
        )


def test_what_has_no_profile_is_refused(birds):
    fit = mr.CJS(p=0.6).fit(birds)
    for arguments, message in (
        ({"real": 2}, "fixed"),
        ({"real": 9}, "no real parameter"),
        ({"beta": "phi"}, "unknown beta"),
    ):
        with pytest.raises(mr.MrlikError, match=message):
            fit.profile(**arguments)
