import base64
import csv
import json
import os
import re
import shutil
import subprocess
import sys
from html import escape, unescape
from xml.etree import ElementTree

import pandas as pd
import pytest

import mrlik as mr
from mrlik.report import page
from mrlik.report.folder import write_folder

GROUPS = ("<img src=x onerror=alert(1)>", "=1+1 $\\bad{$ 雌")
NAMES = ('</pre><script>document.title="run"</script>', '@SUM(A1);=2" onload="alert(1)')

# Appended to a copy of the page, in a frame's parent, since the page itself may run nothing.
PROBE = """<iframe width="1200" srcdoc="%s" onload='
const page = this.contentDocument, all = selector => [...page.querySelectorAll(selector)];
document.body.textContent = JSON.stringify({
  title: page.title,
  tags: all("*").map(node => node.localName),
  attributes: all("*").flatMap(node => node.getAttributeNames()),
  widths: all("img").map(image => image.naturalWidth),
  models: all("#estimates details").map(node => [node.querySelector("b").textContent, node.open]),
  cells: all("td").map(cell => cell.textContent),
  spec: page.querySelector("#provenance pre").textContent,
  lost: all("a").filter(link => !page.querySelector(link.getAttribute("href"))).length,
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
})'></iframe>"""


@pytest.fixture(scope="module")
def analysis(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analysis")
    plan = mr.plan({group: [60] * 5 for group in GROUPS})
    data = mr.CJS(phi="~ group").simulate(plan, {"phi": [0.8, 0.5], "p": 0.6}, seed=1)
    data.to_frame().to_csv(folder / "birds.csv", index=False)
    (folder / "spec.toml").write_text(
        'family = "cjs"\n[data]\nfile = "birds.csv"\ngroups = ["group"]\n'
        "time_covariates = { rain = [0, 3, 1, 2] }\n"
        f'[[model]]\nname = {json.dumps(NAMES[1])}\nphi = "~ group * time"\np = "~ time"\n'
        f'[[model]]\nname = {json.dumps(NAMES[0])}\nphi = "~ group + rain"\n'
    )
    spec = mr.load_spec(folder / "spec.toml")
    return spec, spec.run()


@pytest.fixture(scope="module")
def out(analysis, tmp_path_factory):
    folder = tmp_path_factory.mktemp("out")
    spec, models = analysis
    write_folder(folder, spec, models, models.best.profile(1))
    return folder


@pytest.fixture(scope="module")
def html(out):
    return (out / "report.html").read_text(encoding="utf-8")


@pytest.fixture
def no_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)


def test_the_page_holds_the_results(analysis, html):
    _, models = analysis
    for expected in (
        "600 animals",
        f"{mr.gof(models.best.data).overall.stat:.3f}",
        repr(models[NAMES[1]].pearson()),
        "Profile intervals",
        "Confounded",
        f"mrlik {mr.__version__}",
        *(f"{fit.aicc:.2f}" for fit in models),
        *(f"{value:.4f}" for fit in models for value in fit.real.estimate),
    ):
        assert expected in html
    assert all(re.match("#|data:", target) for target in re.findall(r'(?:src|href)="([^"]*)"', html))


def test_figures_are_sound_svg_with_names_as_text(html):
    pytest.importorskip("matplotlib")
    images = [ElementTree.fromstring(base64.b64decode(code)) for code in re.findall(r'base64,([^"]*)', html)]
    captions = [caption.split()[:2] for caption in re.findall("<figcaption>(.*?)<", html)]
    assert [" ".join(words) for words in captions] == [
        "The encounter", "Model-averaged phi", "Model-averaged p", "Model-averaged phi",
        "Model weights.", "phi under", "phi against", "Pearson residuals", "PIM chart",
    ]  # fmt: skip
    assert f"group = {GROUPS[1]}" in [node.text for node in images[1].iterfind(".//{*}text")]


def test_a_browser_shows_hostile_names_as_text(analysis, html, tmp_path):
    pytest.importorskip("matplotlib")
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("there is no Chromium on PATH")
    probe = tmp_path / "probe.html"
    probe.write_text('<meta charset="utf-8">' + PROBE % escape(html), encoding="utf-8")
    command = [
        browser, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
        "--disable-background-networking", "--disable-component-update",
        f"--user-data-dir={tmp_path / 'user'}",
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        "--dump-dom", probe.as_uri(),
    ]  # fmt: skip
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    seen = json.loads(unescape(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert seen["title"] == "mrlik report: spec.toml"
    assert "script" not in seen["tags"]
    assert not [name for name in seen["attributes"] if name.startswith("on")]
    assert len(seen["widths"]) == html.count("<img") and all(seen["widths"])
    assert seen["models"] == [[NAMES[0], True], [NAMES[1], False]]
    assert {*GROUPS, *NAMES} <= set(seen["cells"])
    assert seen["spec"] == analysis[0].text
    assert (seen["lost"], seen["overflow"]) == (0, 0)


@pytest.mark.parametrize("delimiter", [",", ";"])
def test_no_table_holds_a_formula(out, delimiter):
    cells = [
        cell
        for name in ("models", "beta", "real", "derived")
        for row in csv.reader((out / f"{name}.csv").read_text("utf-8").splitlines(), delimiter=delimiter)
        for cell in row
    ]
    assert any(f"'{GROUPS[1]}" in cell for cell in cells)
    suspects = [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@"))]
    assert [cell for cell in suspects if not re.fullmatch(r"-[\d.]+(e[-+]\d+)?", cell)] == []


def test_without_matplotlib_the_plots_give_way_to_a_note(analysis, no_matplotlib):
    html = page.report_html(*analysis, None)
    assert "pip install matplotlib" in html and "<img" not in html


def test_the_same_results_give_the_same_page_without_pyplot(analysis, html, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    assert page.report_html(*analysis, analysis[1].best.profile(1)) == html


def test_a_large_analysis_says_what_it_leaves_out(analysis, monkeypatch, no_matplotlib):
    monkeypatch.setattr(page, "_FOLDED_ROWS", 10)
    monkeypatch.setattr(page, "_MOST_PEARSON_WORK", 10)
    html = page.report_html(*analysis, None)
    assert "And 7 more rows" in html and "call fit.pearson()" in html


def test_refused_tests_give_their_reasons(tmp_path):
    pd.DataFrame({"ch": ["11", "10", "01"], "freq": [20, 30, 20]}).to_csv(tmp_path / "two.csv", index=False)
    (tmp_path / "spec.toml").write_text(
        'family = "closed"\n[data]\nfile = "two.csv"\n[[model]]\np = "~ time"\n'
    )
    spec = mr.load_spec(tmp_path / "spec.toml")
    html = page.report_html(spec, spec.run(), None)
    assert "not the closed family" in html and "no degrees of freedom" in html
