"""Losses on capture, the effective sample size, and the saturated model."""

from collections import Counter
from math import lgamma, log

import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from tests.conftest import ROOT
from tests.faults.studies import assert_same_fit, cjs_neg2loglik, read_seen, recaptures, text


def saturated(histories, blocks):
    """The log likelihood of the observed proportions within each block."""
    sizes = Counter(blocks)
    return sum(
        n * log(n / sizes[block]) for (block, _), n in Counter(zip(blocks, histories, strict=True)).items()
    )


@pytest.fixture(scope="module")
def closed():
    seen = np.random.default_rng(1).random((3000, 5)) < 0.3
    return seen[seen.any(axis=1)]


@pytest.fixture(scope="module")
def with_losses():
    rng = np.random.default_rng(4)
    seen, lost = recaptures(rng, 300, 5, 0.8, 0.6), rng.random(300) < 0.2
    return seen, lost, read_seen(seen, {"freq": np.where(lost, -1, 1)})


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [mr.Closed(), mr.Closed(likelihood="full"), mr.POPAN(), mr.Pradel()],
    ids=lambda model: model.name,
)
def test_dots_after_a_loss_say_no_more_than_zeros(model, closed):
    lost = np.random.default_rng(2).random(len(closed)) < 0.2

    def fit(filler):
        ended = [ch[: ch.index("1") + 1].ljust(5, filler) for ch in text(closed)]
        frame = pd.DataFrame({"ch": np.where(lost, ended, text(closed)), "freq": np.where(lost, -1, 1)})
        return model.fit(mr.read(frame))

    found, right = fit("."), fit("0")
    assert_same_fit(found, right)
    np.testing.assert_allclose(found.derived.estimate, right.derived.estimate, rtol=1e-5, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("model", [mr.POPAN(), mr.Pradel()], ids=lambda model: model.name)
def test_the_sample_size_is_the_captures_less_the_losses(model, with_losses):
    seen, lost, data = with_losses
    assert model.fit(data).n_eff == seen.sum() - lost.sum()


def test_lost_animals_form_blocks_of_their_own_in_the_saturated_model(with_losses):
    seen, lost, data = with_losses
    fit = mr.CJS().fit(data)
    neg2loglik = cjs_neg2loglik(seen, *fit.real.estimate, lost)
    assert fit.neg2loglik == pytest.approx(neg2loglik)
    blocks = list(zip(seen.argmax(axis=1), lost, strict=True))
    assert fit.deviance == pytest.approx(neg2loglik + 2 * saturated(text(seen), blocks))


@pytest.mark.slow
def test_the_saturated_model_of_huggins_has_the_factorial_of_each_groups_catch(closed):
    sex = np.where(np.arange(len(closed)) % 3, "F", "M")
    fit = mr.Closed().fit(read_seen(closed, {"sex": sex}, groups=["sex"]))
    p = fit.real.estimate[0]
    neg2loglik = -2 * (np.log(np.where(closed, p, 1 - p)).sum() - len(closed) * log(1 - (1 - p) ** 5))
    assert fit.neg2loglik == pytest.approx(neg2loglik)
    factorials = sum(lgamma(n + 1) for n in Counter(sex).values())
    assert fit.deviance == pytest.approx(neg2loglik + 2 * (saturated(text(closed), sex) + factorials))


@pytest.mark.slow
def test_the_deviance_of_an_m_array_is_that_of_its_own_cells():
    models = mr.load_spec(ROOT / "model_specs" / "hawksbill.toml").run()
    table = mr.datasets.table("hawksbill")
    released, recaptured = table.released.to_numpy(), table.filter(regex=r"^y\d").to_numpy()
    counts = np.column_stack([recaptured, released - recaptured.sum(axis=1)])

    constant = models["Markovian, constant"]
    s, away, p = (constant.predict(name).estimate[0] for name in ("S", "gamma_p", "p"))
    moves, cells = s * np.array([[0, 1], [1 - away, away]]), np.zeros(counts.shape)
    for release in range(len(released)):
        unseen = np.array([1.0, 0.0])  # nesting, and not
        for year in range(release, len(released)):
            unseen = unseen @ moves
            cells[release, year] = unseen[0] * p
            unseen[0] *= 1 - p
    cells[:, -1] = 1 - cells.sum(axis=1)

    filled = counts > 0
    neg2loglik = -2 * counts[filled] @ np.log(cells[filled])
    assert constant.neg2loglik == pytest.approx(neg2loglik)
    best_possible = -2 * counts[filled] @ np.log((counts / released[:, None])[filled])
    for fit in models:
        assert fit.deviance == pytest.approx(fit.neg2loglik - best_possible)
        assert fit.deviance > 0


@pytest.mark.slow
@pytest.mark.parametrize("family", [mr.POPAN, mr.Closed])
def test_the_printout_says_when_the_deviance_is_no_measure_of_fit(family, with_losses):
    data = read_seen(with_losses[0])
    assert "no measure of fit" not in str(mr.compare(mr.CJS.grid(p=["~ 1", "~ Time"]), data))
    assert "no measure of fit" in " ".join(str(mr.compare(family.grid(p=["~ 1", "~ Time"]), data)).split())
