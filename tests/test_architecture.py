"""What import-linter cannot see of the house: private names, and rings through a package's own __init__."""

import ast
from graphlib import TopologicalSorter

import pytest

from tests.conftest import ROOT


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_name(path): ast.parse(path.read_text("utf-8")) for path in (ROOT / "mrlik").rglob("*.py")}


def is_private(name):
    return name.startswith("_") and not name.endswith("_")  # __init__ and _repr_html_ are protocols


def imports_of(tree):
    """Pairs of a module and a name taken from it, wherever in the file the import stands."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from ((node.module, alias.name) for alias in node.names)


def private_names_read(tree):
    """Those imported, and those read from anything but self or cls. `os._exit` is documented."""
    found = [f"{module}.{name}" for module, name in imports_of(tree) if is_private(name)]
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and is_private(node.attr):
            found.append(ast.unparse(node))
    return [name for name in found if name.rpartition(".")[0] not in ("self", "cls", "os")]


def test_the_search_for_private_names_finds_them():
    code = "from a import _b, c\ndef f(self, fit):\n    return self._own, fit._solution, self.fit._theta"
    assert set(private_names_read(ast.parse(code))) == {"a._b", "fit._solution", "self.fit._theta"}


def test_no_module_reads_a_private_name_of_another():
    assert [(module, name) for module, tree in MODULES.items() for name in private_names_read(tree)] == []


def test_no_files_import_each_other():
    graph = {}
    for importer, tree in MODULES.items():
        targets = (
            f"{module}.{name}" if f"{module}.{name}" in MODULES else module
            for module, name in imports_of(tree)
        )
        graph[importer] = {target for target in targets if target in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)  # a ring raises CycleError


@pytest.mark.parametrize(
    "path", sorted((ROOT / "mrlik" / "families").glob("[!_]*.py")), ids=lambda path: path.stem
)
def test_each_file_in_families_is_one_registered_family(path):
    from mrlik.families import FAMILIES

    assert [name for name, own in FAMILIES.items() if own.__module__ == module_name(path)] == [path.stem]


def test_the_architecture_page_names_every_package():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    parts = {name.split(".")[1] for name in MODULES if "." in name} - {"__main__"}
    assert [part for part in sorted(parts) if f"`{part}" not in page] == []
