import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrlik as mr

HEAD = 'format = 1\nfamily = "cjs"\n[data]\nfile = "birds.csv"\ngroups = ["sex"]\n'


@pytest.fixture(scope="module")
def spec(tmp_path_factory, birds):
    folder = tmp_path_factory.mktemp("spec")
    birds.write(folder / "birds.csv")
    (folder / "plain.csv").write_text("1,0,0\n1,mass,0\n0,0,1\n")
    (folder / "named.csv").write_text("My design;;;\nindex;a;b;c\n1;1;0;0\n2;1,0;mass;0\n3;0;0;1\n")

    def load(text, encoding="utf-8"):
        (folder / "spec.toml").write_text(text, encoding=encoding)
        return mr.load_spec(folder / "spec.toml")

    return load


def test_models_and_grids_keep_the_order_written(spec):
    text = (
        HEAD
        + '[[model]]\nname = "a"\n[[grid]]\np = ["~ 1", "~ sex"]\n[[model]]\nfamily = "transient"\nname = "z"'
    )
    assert [model.name for model in spec(text, "utf-16").models] == ["a", "p(1)", "p(sex)", "z"]


@pytest.mark.parametrize("design", ['[[1, 0, 0], [1, "mass", 0], [0, 0, 1]]', '"plain.csv"', '"named.csv"'])
def test_a_model_by_hand_equals_the_same_in_python(spec, birds, design):
    text = (
        f'[[model]]\nphi = {{ pim = {{ F = 1, M = 2 }}, link = "cloglog" }}\np = '
        f"{{ pim = 3 }}\ndesign = {design}\nfixed = {{ 3 = 0.6 }}"
    )
    python = mr.CJS(phi={"formula": "~ I((sex == 'M') * mass)", "link": "cloglog"}, p=0.6).fit(birds)
    assert spec(HEAD + text).run().best.neg2loglik == pytest.approx(python.neg2loglik)


def test_a_spec_sets_chat_and_the_sample_size(spec):
    loaded = spec('chat = 1.5\nn_eff = "animals"\n' + HEAD + "[[model]]")
    assert (loaded.run().chat, loaded.run().best.n_eff, loaded.run(chat=2).chat) == (1.5, 500, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + '[[model]]\n[[model]]\nphy = "~ 1"', r'\[\[model\]\] at line 7: .*"phy". Did you mean "phi"'),
        (HEAD + "interval = [1]\n[[model]]", r'\[data\]: unknown key "interval". Did you mean "intervals"'),
        (HEAD + "[model]", "double brackets"),
        (HEAD + "[[model]]\nphi = ~ 1", "line 7"),
        (HEAD + '[[model]]\nphi = "~ wing"', r'spec.toml, model "phi\(wing\)": .*unknown variable'),
        (HEAD + '[[model]]\nphi = ["~ 1"]', "give a formula"),
        (HEAD.replace("= 1", "= 2"), "format 1"),
        (HEAD.replace("cjs", "CJS") + "[[model]]", 'Did you mean "cjs"'),
        (HEAD.replace("birds", "bats") + "[[model]]", "bats.csv"),
        ("chatt = 2\n" + HEAD, 'Did you mean "chat"'),
        ("chat = -1\n" + HEAD, "positive"),
        ("emigration = 'none'\n" + HEAD + "[[model]]", "no model here has the option"),
    ],
)
def test_mistakes_are_named(spec, text, message):
    with pytest.raises(mr.MrlikError, match=message):
        spec(text).run()


KEYS = [
    "family",
    "name",
    "phi",
    "p",
    "design",
    "link",
    "fixed",
    "npar",
    "psi",
    "states",
    "subtract",
    "mixtures",
    "form",
    "transitions",
    "events",
    "self",
]
VALUES = [
    "1",
    "0.5",
    "-1",
    "true",
    "nan",
    "1979-05-27",
    '""',
    '"~ time"',
    '"sin"',
    '"p"',
    '"multistate"',
    '"closed"',
    '"multievent"',
    '"pradel"',
    "[]",
    "[1]",
    "[[1]]",
    '[[1, "mass"]]',
    "[[], 1]",
    '["sin"]',
    '["phi *", "0 1"]',
    "{}",
    "{ pim = 1 }",
    "{ pim = [] }",
    "{ pim = {} }",
    "{ pim = [[1], 2] }",
    "{ 1 = 0.5 }",
    "{ a = [1] }",
    "{ formula = 1 }",
    "{ fixed = [] }",
    '{ same_as = "phi" }',
    "{ link = [] }",
]


@settings(max_examples=600)
@given(
    kind=st.sampled_from(["model", "grid"]),
    entries=st.dictionaries(st.sampled_from(KEYS), st.sampled_from(VALUES), max_size=3),
)
def test_any_spec_is_read_or_raises_our_own_error(spec, kind, entries):
    with contextlib.suppress(mr.MrlikError):
        loaded = spec(
            HEAD + f"[[{kind}]]\n" + "\n".join(f"{key} = {value}" for key, value in entries.items())
        )
        assert all("PIM" in repr(design) for design in loaded.designs)
