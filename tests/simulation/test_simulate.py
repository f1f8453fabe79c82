import numpy as np
import pandas as pd
import pytest

import mrlik as mr


def test_a_seed_fixes_the_data_and_the_releases_are_kept(birds):
    fit = mr.CJS(phi="~ mass").fit(birds)
    one, again, other = (fit.simulate(seed=seed) for seed in (1, 1, 2))
    assert one.to_frame().equals(again.to_frame())
    assert not one.to_frame().equals(other.to_frame())
    for values in (lambda data: data.first, lambda data: data.columns.mass, lambda data: data.group):
        assert one.freq @ values(one) == pytest.approx(birds.freq @ values(birds))


def test_expected_data_match_figure_1_of_clobert_and_give_back_the_truth():
    data = mr.CJS().expected(mr.plan([1000, 0, 0, 0]), {"phi": 0.5, "p": 0.8})
    assert list(data.freq @ data.events[:, 1:]) == pytest.approx([400, 200, 100])
    assert list(np.bincount(data.last, data.freq)[:3]) == pytest.approx([556, 224, 120])
    assert list(mr.CJS().fit(data).real.estimate) == pytest.approx([0.5, 0.8])


def test_trap_dependence_is_simulated_as_it_is_fitted():
    model, releases, betas = mr.CJS(p="~ td"), mr.plan([20_000, 0, 0, 0]), [1.5, -1, 2]
    simulated, expected = model.simulate(releases, betas, seed=0), model.expected(releases, betas)
    assert list(simulated.histories) == list(expected.histories)
    assert ((simulated.freq - expected.freq) ** 2 / expected.freq).sum() < 24  # chi-square on 7 df
    assert list(model.fit(expected).real.query("parameter == 'p'").td.unique()) == [0, 1]


def test_losses_on_capture_recur_at_their_observed_rate(birds):
    rng = np.random.default_rng(0)
    frame = birds.to_frame()
    lost = (birds.last > birds.first) & (rng.random(len(birds)) < 0.4)
    data = mr.read(frame.assign(freq=np.where(lost, -frame.freq, frame.freq)))
    fit = mr.CJS().fit(data)
    counts = [(own := fit.simulate(seed=seed)).freq @ own.lost for seed in range(20)]
    assert np.mean(counts) == pytest.approx(data.freq @ data.lost, rel=0.1)


def test_a_planned_population_is_only_partly_caught():
    data = mr.Closed(likelihood="full").expected(mr.plan([1000, 0, 0, 0, 0]), {"p": 0.2})
    assert data.n_animals == pytest.approx(1000 * (1 - 0.8**5))


@pytest.mark.parametrize(
    ("model", "values", "message"),
    [
        (mr.CJS(), {"phi": 0.5}, "needed for: p"),
        (mr.CJS(), {"phi": 1.5, "p": 0.5}, "out of range"),
        (mr.CJS(phi="~ Time"), {"phi": [0.5, 0.9, 0.5], "p": 0.5}, "constraints"),
        (mr.CJS(), [0.1], "needs 2 numbers"),
        (mr.CJS(link="identity"), [1.2, 0.5], "not valid"),
    ],
)
def test_values_that_do_not_fit_the_model_are_refused(model, values, message):
    with pytest.raises(mr.MrlikError, match=message):
        model.simulate(mr.plan([10, 10, 10, 0]), values, seed=0)


def test_too_many_histories_are_refused_before_they_are_listed():
    with pytest.raises(mr.MrlikError, match="possible histories"):
        mr.CJS().expected(mr.read(pd.DataFrame({"ch": ["1" + "0" * 39]})), {"phi": 0.5, "p": 0.5})
