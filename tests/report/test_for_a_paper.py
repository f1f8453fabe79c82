"""From a messy field sheet and a weather file to model-averaged figures, by a spec alone."""

import base64
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mrlik as mr
from mrlik.cli import main
from mrlik.estimates.repeats import without_repeats
from tests.conftest import ROOT

SPEC = """
family = "cjs"
[data]
file = "field.csv"
occasions = "year"
where = "Fate != 'escaped'"
groups = ["Sex"]
groups_at = "first"
time_covariates = "weather.csv"
[data.variables]
stage = { young = "Age < 1", adult = "Age >= 1" }
[[grid]]
phi = ["~ stage", "~ stage + rain", "~ stage + Sex"]
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory, birds):
    folder, rows = (
        tmp_path_factory.mktemp("field"),
        ["Ringing sheet", "Ring;Year;Month;Day;Sex;Mass;Fate;Notes;Notes"],
    )
    animals = birds.to_frame().loc[lambda frame: frame.index.repeat(frame.freq)].reset_index()
    for ring, bird in animals.iterrows():
        for year in np.flatnonzero(np.array(list(bird.ch)) == "1"):
            rows.append(f"R{ring};{2010 + year};May;{1 + ring % 28};{bird.sex};{20 + year},5;;;")
    rows += ["R0;2016;Jun;1;?;heavy;escaped;;", f"R1;{2010 + animals.ch[1].index('1')};Jun;2;U;;;sex?;"]
    (folder / "field.csv").write_text("\n".join(rows))
    (folder / "weather.csv").write_text(
        "year,rain\n2016,2\n2015,9\n2014,5\n2013,1\n2012,4\n2011,1\n2010,3\n2009,7\n"
    )
    (folder / "spec.toml").write_text(SPEC)
    assert main(["fit", str(folder / "spec.toml"), "--out", str(folder / "out")]) == 0
    return folder / "out"


@pytest.fixture(scope="module")
def models(folder):
    return mr.load(folder / "models.json")


def test_the_fit_is_that_of_the_clean_data(models, birds):
    assert models[1].neg2loglik == pytest.approx(mr.CJS(phi="~ new + rain").fit(birds).neg2loglik)


def test_the_folder_has_the_averages_the_captures_and_the_figures(folder, models):
    table = pd.read_csv(folder / "report_averages.csv").query("name == 'phi'")
    keys = ["stage", "Sex", "time"]
    expected = models.average("phi").sort_values(keys)
    assert table.sort_values(keys).estimate.tolist() == pytest.approx(expected.estimate.tolist())
    assert pd.read_csv(folder / "report_captures.csv").new.sum() == 500
    page = (folder / "report.html").read_text()
    assert len(re.findall(rb"/Type /Page\b", (folder / "report_figures.pdf").read_bytes())) == page.count(
        "<img"
    )


def test_the_averaged_figure_has_readable_labels(folder):
    page = (folder / "report.html").read_text()
    image = re.search(r'base64,([^"]*)" alt="Model-averaged phi \(apparent survival', page)[1]
    texts = [node.text for node in ElementTree.fromstring(base64.b64decode(image)).iterfind(".//{*}text")]
    assert {"stage = young, Sex = F", "stage = adult, Sex = M", "2012"} <= set(texts)


def test_the_methods_say_what_was_done(folder, models):
    text = (folder / "report_methods.txt").read_text()
    for part in ("Lebreton et al. 1992", "500 animals over 7 occasions", "3 models", "AICc weights", "95%"):
        assert part in text
    assert "c-hat" not in text and text.strip() in (folder / "report.html").read_text().replace("&#39;", "'")


def test_one_model_leaves_no_earlier_averages(folder, tmp_path, command):
    (tmp_path / "report_averages.csv").write_bytes((folder / "report_averages.csv").read_bytes())
    command(
        "fit", folder.parent / "spec.toml", "--out", tmp_path, "--model", "1", "--ci", "wald", "--chat", "2"
    )
    assert not (tmp_path / "report_averages.csv").exists()
    methods = (tmp_path / "report_methods.txt").read_text()
    assert "c-hat = 2.00" in methods and "profile" not in methods and "averaged" not in methods


def test_a_note_on_a_column_goes_only_with_the_models_that_use_it(models):
    def notes_on(word, fit):
        return [warning for warning in fit.warnings if word in warning]

    assert [len(notes_on("weather.csv", fit)) for fit in models] == [0, 1, 0]
    data = models.best.data
    assert notes_on("Mass changes", mr.CJS(p="~ Mass").fit(data)) and not notes_on("Mass", models.best)
    classes = data.with_variables(size={"light": "Mass < 23", "heavy": True})
    assert notes_on("Mass changes", mr.CJS(p="~ size").fit(classes))
    assert "Mass changes" in repr(data) and "Mass changes" not in repr(models)
    assert "Mass changes" not in repr(mr.gof(data))


def test_the_printout_explains_each_quantity_and_gives_a_repeated_value_once():
    fit = mr.CJS(phi="~ new").fit(mr.datasets.load("gull"))
    text = repr(fit)
    assert re.findall(r"^tau +(.*?)  ", text, re.MULTILINE) == ["1978 to 1985"]
    assert all(f"\n- {name}: " in text for name in ("phi", "p", "tau", "T"))
    assert (fit.derived.name == "tau").sum() == 8


def test_a_range_of_times_leaves_none_out():
    table = pd.DataFrame({"name": "x", "time": [1, 2, 4, 5, 6, 7], "estimate": [0.5] * 3 + [0.6] * 3})
    assert without_repeats(table, np.arange(1, 8)).time.tolist() == ["1, 2, 4", "5 to 7"]
    assert without_repeats(table, np.array([1, 2, 4, 5, 6, 7])).time.tolist() == ["1 to 4", "5 to 7"]


@pytest.mark.parametrize("path", sorted((ROOT / "model_specs").glob("*.toml")), ids=lambda path: path.stem)
def test_every_parameter_has_words(path):
    for design in mr.load_spec(path).designs:
        wording = design.model.extras.wording
        assert wording.in_a_paper and all(map(wording.of, design.indices)), design.model.name


@pytest.mark.parametrize(("formula", "covariate", "points"), [("flood", "flood", 2), ("C(rain)", "rain", 5)])
def test_a_factor_is_drawn_as_points(birds, formula, covariate, points):
    data = mr.read(
        birds.to_frame(), time_covariates={"rain": [3, 1, 4, 1, 5, 9], "flood": [0, 1, 0, 0, 1, 0]}
    )
    ax = mr.plot.response(mr.CJS(phi=f"~ {formula}").fit(data), "phi", covariate, ax=Figure().subplots())
    assert {line.get_linestyle() for line in ax.lines} == {"None"}
    assert len(ax.get_xticks()) == sum(len(line.get_xdata()) for line in ax.lines) == points
