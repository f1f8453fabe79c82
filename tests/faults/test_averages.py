"""An average joins the same quantity in every model, and says how far it can be trusted."""

import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from tests.faults.studies import derived, read_counts, read_seen, weights


@pytest.mark.slow
def test_a_step_in_time_is_averaged_with_a_derived_series_interval_by_interval():
    models = mr.compare([mr.Pradel(lam="~ I(Time >= 3)"), mr.Pradel(f="~ 1")], mr.datasets.load("tern"))
    step = np.repeat(models[0].predict("lam").estimate.to_numpy(), 3)
    right = weights(models) @ [step, derived(models[1], "lam").estimate]
    assert models.average("lam").sort_values("time").estimate.to_numpy() == pytest.approx(right)


@pytest.mark.slow
def test_a_derived_quantity_is_averaged_at_the_dose_that_labels_its_row():
    rows = []
    for dose, s in enumerate([0.95, 0.85, 0.6]):
        rows += [("10" * t + "11" + "00" * (3 - t), round(200 * s**t * (1 - s)), dose) for t in range(4)]
        rows.append(("10" * 4, round(200 * s**4), dose))
    data = mr.read(pd.DataFrame(rows, columns=["ch", "freq", "dose"]))
    models = mr.compare(mr.KnownFate.grid(S=["~ C(dose)", "~ dose"]), data)
    right = weights(models) @ [fit.predict("S", dose=[0, 1, 2]).estimate ** 4 for fit in models]
    assert models.average_derived("survival").estimate.to_numpy() == pytest.approx(right, abs=1e-4)


@pytest.mark.slow
def test_the_survival_of_residents_is_not_averaged_with_that_of_new_animals():
    data = mr.Transient().simulate(mr.plan([60] * 5 + [0]), {"tau": 0.3, "phi": 0.8, "p": 0.5}, seed=1)
    models = mr.compare([mr.CJS(phi="~ new"), mr.Transient()], data)
    right = np.array([models[0].predict("phi", new=new).estimate[0] for new in (0, 1)])
    average = models.average("phi")
    new = average.new.to_numpy(int) if "new" in average else np.zeros(len(average), int)
    assert 0 in new
    assert average.estimate.to_numpy() == pytest.approx(right[new], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_mixtures_are_averaged_class_by_class(seed):
    rng = np.random.default_rng(seed)
    p = np.where(rng.random(500) < 0.5, 0.15, 0.65)
    data = read_seen(rng.random((500, 5)) < p[:, None])
    declared = mr.Closed.grid(p=["~ mixture", "~ mixture + c", "~ mixture + Time"], mixtures=2)
    models = mr.compare(declared, data)
    right = weights(models) @ np.sort([fit.predict("p", time=1).estimate for fit in models])
    assert np.sort(models.average("p", time=1).estimate) == pytest.approx(right)


def test_an_average_far_from_the_boundary_has_its_unconditional_se():
    early = {"1100": 3, "1010": 1, "1110": 1, "1101": 1}
    late = {"0100": 40, "0110": 14, "0101": 6, "0111": 9, "0010": 45, "0011": 25}
    models = mr.compare(mr.CJS.grid(phi=["~ 1", "~ I(time == 1)"]), read_counts(early | late))
    own, weight = pd.concat([fit.predict("phi", time=1) for fit in models]), weights(models)
    assert own.status.tolist() == ["ok", "boundary"] and weight[1] > 0.5
    mean = weight @ own.estimate
    se = np.sqrt(weight @ (own.se.fillna(0) ** 2 + (own.estimate - mean) ** 2))
    row = models.average("phi", time=1).iloc[0]
    assert row.status == "ok"
    assert (row.estimate, row.se) == pytest.approx((mean, se))
    assert 0 < row.lcl < row.estimate < row.ucl == 1
    assert row.estimate < models.with_ci("wald").average("phi", time=1).ucl[0] < 1


@pytest.mark.slow
def test_an_average_warns_when_a_model_with_weight_has_an_infinite_abundance():
    """First captures rise, so under a response to capture no population is too large."""
    first = {"1000": 8, "1100": 1, "1010": 1, "0100": 10, "0101": 1, "0010": 11, "0011": 1, "0001": 13}
    models = mr.compare([mr.Closed(), mr.Closed(p="~ 1", c="~ 1")], read_counts(first))
    assert weights(models)[1] > 0.2
    assert not derived(models[1], "N").estimate.iloc[0] < 1e5
    with pytest.warns(mr.MrlikWarning, match="infinite"):
        models.average("N")
