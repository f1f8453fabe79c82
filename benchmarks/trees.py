"""Running `mrlik fit` from a given source tree: this one, or an earlier commit's."""

import compileall
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from processes import Fitted, Process, Run, RunFailed, measure

REPOSITORY = Path(__file__).resolve().parent.parent
DONE, MODEL_FAILED = 0, 1
"""Exit statuses of mrlik. Python also exits with 1 when it crashes, but then there is no output."""


@dataclass(frozen=True)
class Tree:
    """Every tree is run by this Python, and so with the same JAX and NumPy."""

    label: str
    root: Path
    """The folder that holds the package."""
    flags: tuple[str, ...] = ()
    """For every fit."""

    def python(self, arguments: list[str | Path], folder: Path, cache: Path) -> Process:
        environment = os.environ | {"PYTHONPATH": str(self.root), "MRLIK_CACHE": str(cache)}
        return measure([sys.executable, *arguments], folder, environment)

    def fit(self, spec: Path, cache: Path, *options: str) -> Run:
        """`cache` is the folder for its compiled kernels."""
        process = self.python(
            ["-m", "mrlik", "fit", spec, "--json", *self.flags, *options], spec.parent, cache
        )
        if process.status not in (DONE, MODEL_FAILED) or not process.output.strip():
            raise process.failure(self.label)
        models = [
            Fitted(model["neg2loglik"], model["converged"], model["npar"], model["name"])
            for model in json.loads(process.output)["models"]
        ]
        return Run(process.seconds, process.gigabytes, models)

    def fit_warm(self, spec: Path, cache: Path, *options: str) -> Run:
        """A run that compiles nothing. If the cache turns out to lack a kernel, the run is made again."""
        kernels_before = set(cache.glob("*"))
        run = self.fit(spec, cache, *options)
        return run if set(cache.glob("*")) == kernels_before else self.fit(spec, cache, *options)


def this_tree() -> Tree:
    """With the intervals that the release and marked give. default_intervals.py times the others."""
    return _with_bytecode(Tree("mrlik", REPOSITORY, ("--ci", "wald")))


def tree_at(commit: str, folder: Path) -> Tree:
    """Extract the package as it was at a commit into `folder`."""
    archive = measure(["git", "archive", "--output", folder / "mrlik.tar", commit, "mrlik"], REPOSITORY)
    if archive.status:
        raise RunFailed(f"{archive.failure('git archive')}\nFetch {commit}, or pass --no-baseline.")
    subprocess.run(["tar", "-xf", "mrlik.tar"], cwd=folder, check=True)
    return _with_bytecode(Tree(f"mrlik at {commit}", folder))


def _with_bytecode(tree: Tree) -> Tree:
    """As an installed package has. Under PYTHONDONTWRITEBYTECODE every run would compile the source again."""
    compileall.compile_dir(tree.root / "mrlik", quiet=1)
    return tree
