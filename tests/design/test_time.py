"""Times are exact, and each cell reads the covariate of its own occasion."""

import numpy as np
import pandas as pd
import pytest

import mrlik as mr

THIRTEEN = pd.DataFrame({"ch": ["1" * 13], "mass": [2.0]})


@pytest.mark.parametrize("unit", [1 / 12, 0.083333, 1 / 365, 0.1, 86400])
@pytest.mark.parametrize(
    "phi",
    [
        "~ age",
        "~ I(age >= 3 * {u})",
        "~ I(Time == 7 * {u})",
        "~ C(min(Age, 2 * {u}))",
        "~ C(floor(Age / (3 * {u})))",
        "~ C(Time % (4 * {u}))",
        "~ I(Cohort <= 5 * {u} and Age != 2 * {u})",
        "~ I((Age > 3 * {u}) * mass)",
    ],
)
def test_the_unit_of_time_changes_no_pim(phi, unit):
    exact = 1 / 12 if unit == 0.083333 else unit
    whole = mr.CJS(phi=phi.format(u=1)).design(mr.read(THIRTEEN))
    other = mr.CJS(phi=phi.format(u=exact)).design(mr.read(THIRTEEN, start=2001, intervals=[unit] * 12))
    assert other.pims == whole.pims
    assert other.matrix.to_numpy().tolist() == whole.matrix.to_numpy().tolist()


def test_samples_are_counted_exactly_however_long_the_gaps():
    data = mr.read(THIRTEEN, periods=[6, 7], intervals=[3e7])
    design = mr.Robust(p="~ I(time == 2)", emigration="none").design(data)
    assert design.pims["p session=1"] == [[2, 3, 2, 2, 2, 2]]


def test_ages_that_are_nearly_one_get_a_note():
    data = mr.read(pd.DataFrame({"ch": ["11111"]}), intervals=[0.0833, 0.0833, 0.1667, 0.0833])
    assert "0.1666 and 0.1667" in mr.CJS(phi="~ age").design(data).notes[0]


def numbered(stem, numbers, histories=("111111",)):
    return pd.DataFrame({"ch": histories, **{f"{stem}{number}": float(number) for number in numbers}})


def columns_read(model, data, beta):
    return [cell for cell in model.design(data).matrix[beta] if isinstance(cell, str)]


@pytest.mark.parametrize(
    ("numbers", "by_sample", "by_period"),
    [
        ([1, 2, 3], "w1 w1 w2 w2 w3 w3", "w1 w2"),
        ([2001, 2003, 2004], "w2001 w2001 w2003 w2003 w2004 w2004", "w2001 w2003"),
        ([0, 1, 2], "w0 w0 w1 w1 w2 w2", "w0 w1"),
        (range(1, 7), "w1 w2 w3 w4 w5 w6", "first_known(w2,w1) first_known(w4,w3)"),
    ],
)
def test_a_robust_design_reads_columns_by_period_or_by_sample(numbers, by_sample, by_period):
    data = mr.read(numbered("w", numbers), periods=[2, 2, 2], intervals=[2, 1], start=2001)
    model = mr.Robust(S="~ w", p="~ w", c="~ 1", emigration="none")
    assert columns_read(model, data, "p:w") == by_sample.split()
    assert columns_read(model, data, "S:w") == by_period.split()
    assert any("last value known" in note for note in model.design(data).notes) == (len(numbers) == 6)
    assert columns_read(mr.Closed(p="~ w", c="~ 1"), data.period(2), "p:w") == by_sample.split()[2:4]
    assert columns_read(mr.CJS(phi="~ w"), data.pool_periods(), "phi:w") == by_period.split()


@pytest.mark.slow
def test_cut_data_remember_their_columns_when_saved(tmp_path):
    rng = np.random.default_rng(0)
    histories = ["".join(row) for row in rng.choice(["0", "1"], (80, 6))]
    frame = pd.DataFrame({"ch": histories, **{f"w{k}": rng.normal(size=80) for k in range(1, 7)}})
    fit = mr.Closed(p="~ w").fit(mr.read(frame, periods=[3, 3]).period(2))
    fit.save(tmp_path / "fit.json")
    assert repr(mr.load(tmp_path / "fit.json")) == repr(fit)
    assert "w4" in repr(fit)


def test_columns_that_match_no_occasion_are_named():
    (note,) = mr.CJS(phi="~ w").design(mr.read(numbered("w", range(1, 9)))).notes
    assert "w7, w8" in note


def test_a_comparison_does_not_hide_a_missing_value(birds):
    frame = birds.to_frame()
    frame.loc[3, "mass"] = np.nan
    with pytest.raises(mr.MrlikError, match='record 4: "mass" is missing'):
        mr.CJS(phi="~ I(mass > 20)").design(mr.read(frame))


class TestMissingByOccasion:
    """Birds with losses and a dot, and a weight on each occasion."""

    @pytest.fixture
    def frame(self, birds):
        rng, frame = np.random.default_rng(1), birds.to_frame().drop(columns="mass")
        frame["freq"] *= np.where(rng.random(len(frame)) < 0.2, -1, 1)
        dotted = (birds.events[:, 3] == 0) & (rng.random(len(frame)) < 0.5)
        frame.loc[dotted, "ch"] = frame.ch.str[:3] + "." + frame.ch.str[4:]
        return frame.assign(**{f"w{k}": rng.normal(size=len(frame)) for k in range(1, 8)})

    def with_unused(self, frame, filler):
        data, changed = mr.read(frame), frame.copy()
        for k in range(7):
            unused = (k <= data.first) | (data.lost & (k > data.last)) | (data.events[:, k] < 0)
            changed.loc[unused, f"w{k + 1}"] = filler
        return mr.read(changed)

    def test_what_the_likelihood_does_not_use_may_be_missing(self, frame):
        whole, holed = (
            mr.CJS(p="~ w").fit(data) for data in (mr.read(frame), self.with_unused(frame, np.nan))
        )
        assert holed.neg2loglik == pytest.approx(whole.neg2loglik, abs=1e-7)
        np.testing.assert_allclose(holed.beta.se, whole.beta.se, rtol=1e-5)

    def test_what_it_uses_may_not(self, frame):
        with pytest.raises(mr.MrlikError, match=r'"w\d" is missing'):
            mr.CJS(phi="~ w").fit(self.with_unused(frame, np.nan))

    def test_values_after_a_loss_change_nothing(self, frame):
        data, junk = mr.read(frame), frame.copy()
        for k in range(7):
            junk.loc[data.lost & (k > data.last), f"w{k + 1}"] = -999
        fits = [mr.CJS(phi="~ w").fit(own) for own in (data, mr.read(junk))]
        pd.testing.assert_frame_equal(*(fit.real for fit in fits))
        assert list(fits[0].simulate(seed=1).histories) == list(fits[1].simulate(seed=1).histories)

    def test_simulated_animals_have_the_values_that_they_were_simulated_from(self, frame):
        simulated = mr.CJS(p="~ w").fit(self.with_unused(frame, np.nan)).simulate(seed=1)
        assert "given the mean" in simulated.notes[0]
        assert mr.CJS(p="~ w").fit(simulated).converged

    def test_text_by_occasion_is_listed_at_each_level(self, frame):
        weights = frame.filter(regex=r"w\d")
        heavy = (weights > 0).rename(columns=lambda name: name.replace("w", "heavy")) * 1
        build = heavy.replace({0: "light", 1: "heavy"}).rename(
            columns=lambda name: name.replace("heavy", "build")
        )
        data = mr.read(pd.concat([frame, heavy, build], axis=1))
        text, number = mr.CJS(phi="~ build").fit(data), mr.CJS(phi="~ heavy").fit(data)
        right = number.predict("phi", heavy=[1, 0])
        for table in (text.predict("phi"), text.real.query("parameter == 'phi'").drop_duplicates("build")):
            assert list(table.build) == ["heavy", "light"]
            np.testing.assert_allclose(table[["estimate", "se"]], right[["estimate", "se"]], rtol=1e-5)
        on_the_second = text.predict("phi", time=2, build="heavy", build2="light")
        assert list(on_the_second.estimate) == pytest.approx([right.estimate[1]], rel=1e-5)


class TestFrozenDesign:
    @pytest.fixture
    def dated(self, birds):
        return mr.read(birds.to_frame(), groups=["sex"], start=2001)

    def survivors(self, fit, releases):
        """Expected recaptures after one interval, over p."""
        expected = fit.expected(releases)
        return expected.freq @ expected.events[:, 1] / fit.predict("p").estimate[0]

    def test_one_group_of_heavy_animals_keeps_the_fitted_levels_and_scale(self, dated):
        fit = mr.CJS(phi="~ sex + scale(mass)").fit(dated)
        males = pd.DataFrame({"ch": ["1000000"] * 2, "sex": "M", "mass": [24, 26]})
        right = fit.predict("phi", sex="M", mass=[24, 26]).estimate.sum()
        assert self.survivors(fit, mr.read(males, groups=["sex"], start=2001)) == pytest.approx(right)
        with pytest.raises(mr.MrlikError, match="not fitted at J"):
            fit.expected(mr.read(males.assign(sex="J"), groups=["sex"], start=2001))

    def test_a_trend_counts_from_the_fitted_start(self, dated):
        fit = mr.CJS(phi="~ Time").fit(dated)
        for start, elapsed in ((2001, 0), (2010, 9), (1, 0)):
            releases = mr.plan([1, 0, 0, 0, 0, 0, 0], start=start)
            assert self.survivors(fit, releases) == pytest.approx(
                fit.predict("phi", Time=elapsed).estimate[0]
            )
