"""Record what a release promises. Run it on that release's code, to add that release's folder:

    python -m tests.promises.record

from the top of a checkout of the release. Commit the folder, and never edit or rewrite it: the tests here
hold every later version to it. It has:

    manual/          the code blocks of each page of the manual
    model_specs/     the specs, their data, and in beta_names.json the betas of their models
    modules.txt      the path of every module
    surface.json     the public names, arguments, flags and JSON keys
    saved/           fits of every family, each beside the figures that the release gave for it
    misread/         in 0.1.0 only: saved fits that its faults made wrong, with their data
"""

import contextlib
import json
import pkgutil
import re
import shutil
import tempfile
from pathlib import Path

import mrlik as mr
from tests.promises.misread import misread_fits
from tests.promises.releases import BLOCKS, HERE, figures
from tests.promises.sound_fits import sound_fits
from tests.promises.surface import DOCUMENTED, surface

CHECKOUT = Path(mr.__file__).parent.parent


def write_json(path, value):
    """A line for each entry."""
    lines = (f"{json.dumps(key)}: {json.dumps(entry, allow_nan=False)}" for key, entry in value.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def record_manual(folder):
    folder.mkdir()
    for page in [CHECKOUT / "README.md", *(CHECKOUT / "docs").glob("*.md")]:
        blocks = re.findall(BLOCKS, page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
        if any(language == "python" for language, _ in blocks):
            text = "\n".join(f"```{language}\n{code}```\n" for language, code in blocks)
            (folder / f"{page.stem}.txt").write_text(text, encoding="utf-8")


def record_specs(folder):
    shutil.copytree(CHECKOUT / "model_specs", folder, ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    specs = {path.name: mr.load_spec(path) for path in sorted(folder.glob("*.toml"))}
    names = {
        file: [[model.name, model.design(spec.data).beta_names] for model in spec.models]
        for file, spec in specs.items()
    }
    write_json(folder / "beta_names.json", names)


def record_surface(path):
    with tempfile.TemporaryDirectory() as scratch:
        found = surface(Path(scratch))
    for kind, names in DOCUMENTED.items():
        assert found[f"attributes of {kind}"] == names.split(), kind
    write_json(path, found)


def record_fits(folder, results):
    """Works within `folder`, because a saved fit holds the name by which its data were read."""
    folder.mkdir()
    with contextlib.chdir(folder):
        for name, result in results:
            result.save(f"{name}.json")
            fits = list(result) if isinstance(result, mr.ModelSet) else [result]
            given = {"fits": [figures(fit) for fit in fits], "failures": getattr(result, "failures", None)}
            write_json(Path(f"{name}.figures.json"), given)
            for fit in fits:
                print(name, fit.name, *fit.warnings, sep=" | ")


def main():
    folder = HERE / f"v{mr.__version__.replace('.', '_')}"
    folder.mkdir()
    record_manual(folder / "manual")
    record_specs(folder / "model_specs")
    modules = (module.name for module in pkgutil.walk_packages(mr.__path__, "mrlik."))
    (folder / "modules.txt").write_text("".join(f"{name}\n" for name in modules if name != "mrlik.__main__"))
    record_surface(folder / "surface.json")
    record_fits(folder / "saved", sound_fits())
    if mr.__version__ == "0.1.0":
        record_fits(folder / "misread", misread_fits(Path()))


if __name__ == "__main__":
    main()
