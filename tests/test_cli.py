import json
import subprocess
import sys

import pytest

import mrlik as mr
from tests.conftest import ROOT

GULL = ROOT / "model_specs" / "gull.toml"


@pytest.fixture
def spec(tmp_path, birds):
    birds.write(tmp_path / "birds.csv")

    def write(models):
        (tmp_path / "spec.toml").write_text(
            f'family = "cjs"\n[data]\nfile = "birds.csv"\ngroups = ["sex"]\n{models}'
        )
        return tmp_path / "spec.toml"

    return write


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_json_has_the_promised_keys(command, spec):
    done = command("fit", spec('[[model]]\nphi = "~ time"\np = "~ time"'), "--json")
    document = strict(done.stdout)
    model = document["models"][0]
    assert (done.returncode, document["format"]) == (0, 1)
    promised = (
        "name family converged neg2loglik deviance n_beta npar n_eff aicc "
        "delta weight warnings beta real derived"
    )
    assert set(promised.split()) <= set(model)
    last = model["real"][-1]
    assert last | {"estimate": 0} == {
        "parameter": "p",
        "index": 12,
        "time": 7,
        "estimate": 0,
        "se": None,
        "ci_method": "",
        "lcl": None,
        "ucl": None,
        "status": "confounded",
    }


def test_text_gives_the_table_and_the_best_model(command):
    text = command("fit", GULL, "--chat", "1.5", "--n-eff", "animals").stdout
    assert all(
        part in text for part in ("QAICc", "1423.38", "effective sample size 644", "Real parameters", "p:RP")
    )
    assert command("fit", GULL, "--all").stdout.count("Real parameters") == 3


def test_a_model_that_fails_gives_status_1_and_the_others_results(command, spec):
    done = command("fit", spec("[[model]]\np = 0\n[[model]]"), "--json")
    failed, sound = strict(done.stdout)["models"]
    assert (done.returncode, failed["converged"], sound["weight"]) == (1, False, 1)
    assert "probability 0" in failed["error"]


def test_bad_input_gives_status_2_and_one_line(command, spec):
    impossible = spec('[[model]]\np = { fixed = { "time == 3" = 0 } }')
    for arguments in (
        ("fit", impossible),
        ("fit", "absent.toml"),
        ("export", GULL),
        ("show", GULL, "--model", "9"),
    ):
        done = command(*arguments)
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "Left out" in command("fit", impossible, "--drop-impossible").stdout


def test_show_prints_the_pims_and_the_design_matrix(command):
    text = command("show", GULL, "--model", "phi(new) p(RP)").stdout
    assert all(part in text for part in ("PIM phi", "Design matrix", "9.5", "p:RP"))


def test_an_exported_deck_fits(command, tmp_path):
    assert command("export", GULL, "--model", "2", "--out", tmp_path / "deck.inp").returncode == 0
    assert strict(command("fit", tmp_path / "deck.inp", "--json").stdout)["models"][0][
        "neg2loglik"
    ] == pytest.approx(1423.38, abs=0.01)


def test_simulate_writes_what_mrlik_reads_but_never_over_an_input(command, spec, tmp_path):
    path = spec('[[model]]\nphi = "~ mass"')
    assert command("simulate", path, "--seed", "4", "--out", tmp_path / "new.csv").returncode == 0
    assert mr.read(tmp_path / "new.csv").n_animals == 500
    assert command("simulate", path, "--seed", "4").stdout == (tmp_path / "new.csv").read_text()
    assert [command("simulate", path, "--out", out).returncode for out in (path, tmp_path / "birds.csv")] == [
        2,
        2,
    ]


def test_gof_and_jolly_take_a_spec_or_a_data_file(command, spec, tmp_path):
    from_spec = strict(command("gof", spec(""), "--json").stdout)
    from_file = strict(command("gof", tmp_path / "birds.csv", "--read", "groups=sex", "--json").stdout)
    assert from_spec["tests"] == from_file["tests"]
    assert set(from_spec["tests"]) == {"3.SR", "3.SM", "2.CT", "2.CL"}
    assert strict(command("jolly", tmp_path / "birds.csv", "--json").stdout)["converged"]


def test_profile_intervals_are_offered_for_a_boundary(command, tmp_path):
    (tmp_path / "all.csv").write_text("ch,freq\n11,20\n")
    (tmp_path / "spec.toml").write_text('family = "cjs"\n[data]\nfile = "all.csv"\n[[model]]\np = 1')
    assert "profile" in command("fit", tmp_path / "spec.toml").stdout
    assert strict(command("fit", tmp_path / "spec.toml", "--profile", "--json").stdout)["profile"][0][
        "lcl"
    ] == pytest.approx(0.9084, abs=1e-4)


def test_help_errors_and_show_do_not_import_jax(spec):
    script = (
        "import sys\nfrom mrlik.cli import main\ntry: main(sys.argv[1:])\nfinally: "
        "print('jax' in sys.modules)"
    )
    for arguments in (["--help"], ["fit", spec('[[model]]\nphi = "~ wing"')], ["show", GULL]):
        done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True)
        assert done.stdout.endswith("False\n")
        assert "Traceback" not in done.stderr
