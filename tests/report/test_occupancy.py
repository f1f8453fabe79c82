"""A set of dynamic occupancy models in two forms, from a spec to its folder."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mrlik as mr
from tests.conftest import ROOT

pytestmark = pytest.mark.slow


def test_the_folder_has_occupancy_in_every_season_and_at_every_site(command, tmp_path):
    assert command("fit", ROOT / "model_specs" / "dynamic_occupancy.toml", "--out", tmp_path).returncode == 0
    models = mr.load(tmp_path / "models.json")
    assert models.best.real.time[0] == models.average("psi").time.item() == 1

    by_season = models.average_derived("psi").estimate.to_numpy()
    averages = pd.read_csv(tmp_path / "report_averages.csv").query("name == 'psi' and derived")
    np.testing.assert_allclose(averages.estimate, by_season)
    ax = mr.plot.estimates(models, "psi", ax=Figure().subplots())
    assert len(by_season) == 4
    assert any(np.array_equal(line.get_ydata(), by_season) for line in ax.lines)

    # At the optimum the sites' own chances in the first season average to psi.
    sites = pd.read_csv(tmp_path / "report_sites.csv").query("time == 1")
    assert np.average(sites.estimate, weights=sites.freq) == pytest.approx(
        models.best.real.estimate[0], abs=1e-5
    )
    assert "300 sites" in (tmp_path / "report_methods.txt").read_text()
