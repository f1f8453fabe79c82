"""The manual's page for users of R runs, where R and reticulate are installed."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest

import mrlik as mr
from tests.conftest import ROOT

WHAT_R_HOLDS = """
litter <- as_frame(data$to_frame())$litter
best <- py_to_r(py_get_item(models, ranking$name[1])$aicc)
held <- list(ranking = ranking, survival = survival, litter = litter, best = best)
jsonlite::write_json(held, "r.json", digits = NA, na = "null")
"""


def has_reticulate():
    check = ["Rscript", "-e", "library(reticulate)"]
    return bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode


@pytest.mark.slow
def test_the_page_gives_r_the_figures_that_python_has(tmp_path):
    if not has_reticulate():
        pytest.skip("R with the package reticulate is not installed")
    blocks = re.findall(
        r"^```r\n(.*?)^```", (ROOT / "docs" / "from-r.md").read_text(), re.DOTALL | re.MULTILINE
    )
    (tmp_path / "page.R").write_text("".join([*blocks, WHAT_R_HOLDS]))
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    done = subprocess.run(
        ["Rscript", "page.R"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    in_r, models = json.loads((tmp_path / "r.json").read_text()), mr.load(tmp_path / "voles.json")
    assert [row["aicc"] for row in in_r["ranking"]] == pytest.approx(models.table.aicc.tolist())
    assert in_r["best"] == pytest.approx([models.best.aicc])
    survival = models.average("phi", sex="F", stage="adult")
    assert [(row["sex"], row["time"]) for row in in_r["survival"]] == [("F", 2002), ("F", 2003)]
    assert [row["estimate"] for row in in_r["survival"]] == pytest.approx(survival.estimate.tolist())
    assert in_r["litter"][:3] == [4, None, 5]
