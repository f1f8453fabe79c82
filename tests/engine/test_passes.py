"""Each faster pass equals the forward pass, for every family and every way of declaring a model."""

from itertools import pairwise

import numpy as np
import pytest

import mrlik as mr
from mrlik.chains.segments import are_starts_cut_off
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.outlines import outline_of
from mrlik.engine.packing import Pass
from mrlik.engine.structure import ChainForm
from mrlik.specs.spec import spec_of
from tests.conftest import exhaustive
from tests.engine.passes import CHAIN_PASSES, Comparison, formulas_with, untidy, with_every_feature
from tests.families.examples import EXAMPLES, variants

MULTISTATE = EXAMPLES["multistate"].settings[""]
TIERS = {
    "robust": (),
    "popan": pytest.mark.slow,
}
"""Each variant compiles kernels for every pass, so the rest are exhaustive."""
COMBINED = [
    exhaustive("robust", {"likelihood": "full", "mixtures": 2, "emigration": "random"}),
    exhaustive("closed", {"likelihood": "full", "mixtures": 2}),
]


def every_variant():
    for own in variants():
        if own.id != "cjs-abundance=True":  # the chain is that of CJS, and it takes no dots or covariates
            yield pytest.param(*own.values, id=own.id, marks=TIERS.get(own.id, pytest.mark.exhaustive))


@pytest.mark.parametrize(("name", "options"), [*every_variant(), *COMBINED], ids=str)
def test_a_family_with_groups_intervals_losses_dots_and_a_covariate(name, options):
    Comparison(*with_every_feature(name, options)).check(*CHAIN_PASSES)


@pytest.mark.slow
def test_cjs_by_age_and_cohort_with_covariates_that_vary_in_time():
    """There are more features than layers, so each cell looks up its own."""
    rng = np.random.default_rng(1)
    weights = {f"w{occasion}": rng.normal(size=200) for occasion in range(1, 5)}
    model = mr.CJS(phi="~ age + sex + w + mass", p="~ cohort + time + td")
    Comparison(model, untidy("cjs", dots=None, **weights)).check(Pass.TALLY, *CHAIN_PASSES)


@pytest.mark.parametrize(
    ("name", "model"),
    [
        exhaustive("multistate", mr.Multistate(**MULTISTATE, S="~ state + x", psi="~ state:to + w")),
        exhaustive("multistate", mr.Multistate(**MULTISTATE, S="~ age + cohort", p="~ state + x")),
        exhaustive("robust", mr.Robust(S="~ x", p="~ session + mixture + c + x", mixtures=2)),
        exhaustive("pradel", mr.Pradel(phi="~ w", f="~ x")),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_many_animals_that_each_have_their_own_chain(name, model):
    """They fill wide tiles and many blocks, and only some of the parameters differ between rows."""
    rng, size = np.random.default_rng(2), 2500
    columns = {own: rng.normal(size=size) for own in ("x", "w1", "w2", "w3", "w4")}
    if name == "multistate":
        del columns["w4"]
    Comparison(model, untidy(name, size, **columns)).check(*CHAIN_PASSES, also=["hessian"])


@pytest.mark.parametrize(
    "fixed",
    [
        exhaustive({}),
        {"psi": {"(state == 'A') & (to == 'U')": 0, "(state == 'U') & (to == 'B') & (time == 2)": 0.4}},
        exhaustive({"psi": {"(state == 'B') & (to == 'A') & (time == 2)": 1}, "S": {"state == 'U'": 1}}),
        exhaustive({"p": {"(state == 'A') & (time == 2)": 0, "(state == 'B') & (time == 4.5)": 1}}),
        exhaustive({"S": {"(state == 'A') & (time == 2)": 0}}),
    ],
    ids=["free", "shares", "certain", "detection", "death"],
)
def test_multistate_with_cells_fixed_at_0_and_1(fixed):
    declared = {
        name: {"formula": formula, "fixed": fixed.get(name, {})}
        for name, formula in formulas_with("multistate", MULTISTATE, "sex + mass").items()
    }
    Comparison(mr.Multistate(**MULTISTATE, **declared), untidy("multistate")).check(*CHAIN_PASSES)


@pytest.mark.parametrize(
    ("name", "model", "has_starts"),
    [
        ("multistate", mr.Multistate(**MULTISTATE), False),
        ("popan", mr.POPAN(), False),
        ("closed", mr.Closed(mixtures=2), True),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_the_chain_decides_whether_segments_can_set_out_from_the_start(name, model, has_starts):
    """If the data did, a replicate could need new kernels."""
    outline = outline_of(ChainForm.of(model.design(untidy(name, dots=None))))
    assert are_starts_cut_off(outline, heads=model.given_capture) is not has_starts


def test_blocks_of_the_same_layouts_share_no_indices():
    """SciPy sorts a sparse matrix in place, which would scramble any other that held its indices."""
    data = untidy("cjs", 30_000, dots=None, x=np.random.default_rng(0).normal(size=30_000))
    likelihood = Likelihood.of(mr.CJS(phi="~ x").design(data))
    blocks = [block for block, _ in likelihood.calls.each_block(lambda block: None)]
    assert len(blocks) > 1
    assert not any(
        np.shares_memory(one.spread.indices, other.spread.indices) for one, other in pairwise(blocks)
    )


def fixed_at(formula, fixed):
    return {"formula": formula, "fixed": fixed}


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("popan", mr.POPAN(p=fixed_at("~ sex", {"time == 1": 1}), pent=fixed_at("~ time", {"time > 4": 0}))),
        ("popan", mr.POPAN(phi=1, p=fixed_at("~ sex", {"time == 2": 0}), pent="~ time")),
        ("robust", mr.Robust(S=1, gamma_pp=0, gamma_p=1, p="~ session + mass")),
        ("closed", mr.Closed(p="~ sex", c=0, likelihood="full")),
        ("closed", mr.Closed(p=fixed_at("~ sex", {"time == 5": 1}), c="~ 1", likelihood="full")),
        ("pradel", mr.Pradel(f=0, p="~ time + mass")),
    ],
    ids=["no late entry", "no deaths", "no emigration", "removal", "certain capture", "no recruitment"],
)
def test_other_families_with_cells_fixed_at_0_and_1(name, model):
    Comparison(model, untidy(name, dots=None)).check(*CHAIN_PASSES)


@pytest.mark.exhaustive
def test_identity_links_and_their_barrier():
    model = mr.CJS(
        phi={"formula": "~ sex + mass", "link": "identity"}, p={"formula": "~ time", "link": "log"}
    )
    comparison = Comparison(model, untidy("cjs"))
    comparison.check(*CHAIN_PASSES, also=["hessian"])

    # Each pass shares the barrier among its own rows, so it is checked against its own differences.
    theta, rng = comparison.theta, np.random.default_rng(0)
    step, leaps = rng.normal(0, 1e-6, len(theta)), rng.normal(0, 1.5, (30, len(theta)))
    is_valid = [comparison.likelihood(Pass.FORWARD).value(theta + leap).valid for leap in leaps]
    assert set(is_valid) == {True, False}
    for method in CHAIN_PASSES:
        likelihood = comparison.likelihood(method)
        here, above, below = (likelihood.value(theta + sign * step, 50.0) for sign in (0, 1, -1))
        assert here.objective > -here.loglik + 50
        assert here.gradient @ step == pytest.approx((above.objective - below.objective) / 2, rel=1e-5)
        change = (above.gradient - below.gradient) / 2
        assert likelihood.hessian(theta, 50.0) @ step == pytest.approx(change, rel=1e-5)
        assert [likelihood.value(theta + leap).valid for leap in leaps] == is_valid


def deck(records):
    """Two states and groups, with PIMs by age and by cohort, and a multinomial logit that spans times."""
    pims = {
        "S A": "1 2 2; 1 2; 1", "S B": "3 3 3; 4 4; 2", "p A": "5 6 7; 6 7; 7", "p B": "5 5 5; 5 5; 5",
        "Psi A to B": "8 9 8; 9 8; 8", "Psi B to A": "10 10 10; 11 11; 10",
    }  # fmt: skip
    matrices = [
        f"group={g} {name} rows=3 cols=3 Triang; {pim};" for name, pim in pims.items() for g in (1, 2)
    ]
    matrices[1] = "group=2 S A rows=3 cols=3 Triang; 4 4 1; 4 1; 1;"
    rows = np.eye(11, 12, dtype=int).astype(str)
    rows[[0, 2, 7], -1] = "mass"
    text = f"""proc chmatrix occasions=4 groups=2 etype=Multistrata strata=2 icovar=1;
    time interval 1 0.5 2; icovariates mass; strata=A B;
    {" ".join(records)}
    proc estimate link=Parm-Specific; model={{by hand}}; fixed=1; parm(7)=1;
    {" ".join(matrices)}
    design matrix constraints=11 covariates=12; {" ".join(" ".join(row) + ";" for row in rows)}
    links=11; Logit; Sin; Logit; LogLog; Logit; CLogLog; Logit; MLogit(1); MLogit(1); MLogit(2); MLogit(2);
    proc stop;"""
    spec = spec_of(text, "deck")
    return spec.models[0], spec.data


def records_of(size, masses):
    rng = np.random.default_rng(3)
    histories = rng.choice(EXAMPLES["multistate"].histories(), size)
    counts = rng.choice([-1, 0, 1, 2], (size, 2))
    return [
        f"{history} {one} {other} {mass:.4f};"
        for history, (one, other), mass in zip(histories, counts, np.resize(masses, size), strict=True)
    ]


@pytest.mark.exhaustive
def test_a_deck_written_by_hand():
    Comparison(*deck(records_of(200, [-1, 0.5]))).check(*CHAIN_PASSES)


@pytest.mark.parametrize(("own_masses", "expected"), [(False, Pass.SEGMENTS), (True, Pass.SPARSE)])
def test_a_large_deck_gets_a_fast_pass(own_masses, expected):
    masses = np.random.default_rng(0).normal(size=20_000) if own_masses else [0.0, 1.0]
    model, data = deck(records_of(20_000, masses))
    assert Likelihood.of(model.design(data)).method is expected


@pytest.mark.parametrize(("phi", "expected"), [("~ sex + time", Pass.SEGMENTS), ("~ x", Pass.SPARSE)])
def test_a_large_multievent_study_gets_a_fast_pass(phi, expected):
    data = untidy("multievent", 30_000, x=np.random.default_rng(0).normal(size=30_000))
    model = mr.Multievent(**EXAMPLES["multievent"].settings[""], phi=phi)
    assert Likelihood.of(model.design(data)).method is expected


@pytest.mark.exhaustive
def test_many_groups_that_each_have_their_own_betas():
    """Each block reads few of the betas, and the Hessian is then taken by predictor."""
    site = np.random.default_rng(4).integers(0, 150, 3000).astype(str)
    frame = untidy("cjs", 3000, dots=None).to_frame().assign(site=np.char.add("s", site))
    data = mr.read(frame, groups=["site"], **EXAMPLES["cjs"].timing)
    comparison = Comparison(mr.CJS(phi="~ 0 + site + Cohort", p="~ 0 + site"), data)
    comparison.check(Pass.TALLY, *CHAIN_PASSES)

    forward, theta = comparison.likelihood(Pass.FORWARD), comparison.theta
    step = np.random.default_rng(0).normal(0, 1e-4, len(theta))
    change = (forward.value(theta + step).gradient - forward.value(theta - step).gradient) / 2
    assert forward.hessian(theta) @ step == pytest.approx(change, abs=1e-9)
