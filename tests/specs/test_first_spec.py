"""`mrlik init` prints a spec that runs."""

import pytest

import mrlik as mr

PAIRS = "ch,freq\n{},20\n{},5\n{},10\n{},3\n"
FILES = {
    "cjs": ("ch,sex,body mass\n110,F,3\n101,M,4\n011,F,5\n100,M,4\n", []),
    "multistate": ("ch\nAB0\nA0B\n0BB\n", []),
    "closed": ("ch\n110\n101\n011\n", ["--read", "periods=[3]"]),
    "robust": ("ch\n110100\n101001\n001111\n", ["--read", "periods=[2, 2, 2]"]),
    "known_fate": (PAIRS.format("101010", "101100", "001010", "001011"), []),
    "recovery": (PAIRS.format("100000", "100100", "001000", "001100"), []),
    "live_dead": (PAIRS.format("101000", "100100", "001010", "001011"), []),
    "barker": (PAIRS.format("12100010", "10020100", "00101200", "00101011"), []),
    "occupancy": (PAIRS.format("110", "000", "011", "100"), []),
    "nest": (
        "FirstFound,LastPresent,LastChecked,Fate,AgeFound\n1,9,9,0,2\n2,4,7,1,5\n3,8,8,0,1\n1,5,6,1,3\n",
        [],
    ),
}


@pytest.fixture
def init(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(text, *flags, name="data.csv"):
        (tmp_path / name).write_text(text, "utf-8")
        done = command("init", name, *flags)
        assert done.returncode == 0, done.stderr
        (tmp_path / "spec.toml").write_text(done.stdout, "utf-8")
        return mr.load_spec("spec.toml")

    return run


@pytest.mark.parametrize("family", FILES)
def test_the_family_suits_the_data(init, family):
    text, flags = FILES[family]
    spec = init(text, *flags)
    assert {design.model.family for design in spec.designs} == {family}
    assert len(spec.designs) > 1


@pytest.mark.parametrize(
    ("family", "histories", "flags"),
    [
        ("live_dead", ("A0B000", "A00100", "00B0A0", "00B0B1"), []),
        ("robust", ("AA0BB0", "A0A00B", "00BBAA", "0B00B0"), ["--read", "periods=[2, 2, 2]"]),
    ],
)
def test_states_are_switched_on(init, family, histories, flags):
    spec = init(PAIRS.format(*histories), *flags)
    assert {(model.family, model.multistate) for model in spec.models} == {(family, True)}
    assert len(spec.designs) > 1


def test_a_stray_history_of_zeros_makes_no_sites(init):
    assert init(PAIRS.format("110", "101", "011", "000")).models[0].family == "cjs"


def test_nests_get_their_age(init):
    assert {model.name for model in init(FILES["nest"][0]).models} == {"S(1)", "S(Time)", "S(NestAge)"}


def test_seasons_get_turnover_and_visits_their_covariates(init):
    rows = (
        f"{site},{season},{visit},{(site + season * visit) % 3 // 2},{site},{site * visit + season}\n"
        for site in range(6)
        for season in (1, 2, 3)
        for visit in (1, 2)
    )
    spec = init("site,season,visit,det,height,Wind\n" + "".join(rows))
    assert 'psi = ["~ 1", "~ height"]' in spec.text and 'p = ["~ 1", "~ session", "~ Wind"]' in spec.text
    assert 'epsilon = ["~ 1", "~ time"]' in spec.text and len(spec.designs) == 24


def test_it_says_how_the_file_was_read_and_uses_its_variables(init):
    spec = init(FILES["cjs"][0], name='Łódź "1".csv')
    assert "4 animals, 4 records, 3 occasions" in spec.text
    assert {"phi(sex) p(1)", "phi(`body mass`) p(time)"} <= {model.name for model in spec.models}
    assert not spec.run().failures


def test_the_key_of_a_weather_file_is_no_covariate(init, tmp_path):
    (tmp_path / "weather.csv").write_text("Year,frost\n2001,4\n2002,9\n2003,2\n")
    spec = init(FILES["cjs"][0], "--read", "start=2001", "--read", "time_covariates=weather.csv")
    assert "phi(frost) p(1)" in {model.name for model in spec.models}


def test_the_unit_of_dates_is_a_guess_and_says_so(init):
    rows = "id,date,Fate\na,2020-05-01,\nb,2020-06-01,\na,2020-07-02,gone\n"
    spec = init(rows, "--read", 'fates={"gone": "lost"}')
    assert 'occasions = "month"  # A GUESS' in spec.text
    assert (spec.data.histories.tolist(), spec.data.lost.tolist()) == (["101", "010"], [True, False])


def test_summary_statistics_get_models_that_they_can_fit(init):
    assert len(init("year,released,y2,y3\n1,20,8,3\n2,25,,11\n").designs) > 1


def test_a_file_that_cannot_be_read_gets_the_readers_message(command, tmp_path):
    (tmp_path / "data.csv").write_text("0;1;1;12\n1;0;1;7\n")
    done = command("init", tmp_path / "data.csv")
    assert (done.returncode, done.stdout) == (2, "")
    assert "has no header" in done.stderr
