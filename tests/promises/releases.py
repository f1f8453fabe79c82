"""The folder that each release left here, and the figures by which a fit is known."""

import json
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent
RELEASES = sorted(HERE.glob("v*_*_*"))
BLOCKS = r"^```(python|toml)\n(.*?)^```"


def in_every_release(argument, pattern):
    """Run a test on each file that matches `pattern` in any release's folder."""
    paths = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    assert paths, pattern
    return pytest.mark.parametrize(argument, paths, ids=[path.relative_to(HERE).as_posix() for path in paths])


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def figures(fit):
    return {
        **{name: getattr(fit, name) for name in ("name", "neg2loglik", "npar", "n_eff", "chat", "aicc")},
        "beta": _by(fit.beta, "name"),
        "real": _by(fit.real, "parameter"),
        "derived": _by(fit.derived, "name"),
    }


def _by(table, key):
    columns = [column for column in ("estimate", "se", "status") if column in table]
    return {
        name: {column: [None if value != value else value for value in rows[column]] for column in columns}
        for name, rows in table.groupby(key, sort=False)
    }


def assert_gives(fit, expected, tolerance=1e-6):
    """A fit may derive more than it used to, but nothing that it gave may change."""
    found = figures(fit)
    for name in ("name", "npar", "n_eff", "chat"):
        assert found[name] == expected[name], name
    for name in ("neg2loglik", "aicc"):
        assert found[name] == pytest.approx(expected[name], abs=tolerance), name
    assert list(found["beta"]) == list(expected["beta"])
    assert list(found["real"]) == list(expected["real"])
    for table in ("beta", "real", "derived"):
        for name, columns in expected[table].items():
            own = found[table][name]
            assert own.get("status") == columns.get("status"), (table, name)
            for column in ("estimate", "se"):
                np.testing.assert_allclose(
                    np.array(own[column], float),
                    np.array(columns[column], float),
                    rtol=10 * tolerance,
                    atol=tolerance,
                    err_msg=f"the {column} of {name} in {table}",
                )
