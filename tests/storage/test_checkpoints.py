from dataclasses import replace

import pytest

import mrlik as mr
from mrlik.api import fitting


def test_an_interrupted_set_resumes_and_refits_only_what_changed(birds, tmp_path, monkeypatch):
    solved, solve = [], fitting.solve_design

    def interrupted(design, *options):
        solved.append(design.model.name)
        if len(solved) == 3:
            raise KeyboardInterrupt
        return solve(design, *options)

    def run(formulas, data=birds):
        before = len(solved)
        return mr.compare(mr.CJS.grid(phi=formulas), data, checkpoints=tmp_path), solved[before:]

    monkeypatch.setattr(fitting, "solve_design", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(["~ 1", "~ sex", "~ mass"])
    models, fitted = run(["~ 1", "~ sex", "~ mass"])
    assert fitted == ["phi(mass)"]
    assert models[1].neg2loglik == mr.CJS(phi="~ sex").fit(birds).neg2loglik
    assert run(["~ time", "~ sex"])[1] == ["phi(time)"]
    assert run(["~ mass"], replace(birds, columns=birds.columns.assign(mass=birds.columns.mass + 1)))[1] == [
        "phi(mass)"
    ]
    for path in tmp_path.iterdir():
        path.write_text("{")
    assert run(["~ 1"])[1] == ["phi(1)"]
