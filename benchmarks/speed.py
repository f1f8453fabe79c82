"""Time mrlik and the R package marked on the same workloads, as whole processes, one after the other.

Exits with 1 if a run fails, a model does not converge in mrlik, or the two disagree on a -2logL.
"""

import argparse
import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import workloads
from workloads import WORKLOADS

MARKED_SCRIPT = Path(__file__).resolve().with_name("marked_fit.R")
AGREEMENT = 0.01
"""The largest difference in -2logL that counts as the same fit."""

MARKED_MOST_CELLS = 2_000_000
"""Animals x occasions x states^2. marked needs several gigabytes at this size, and is not run above it."""

LONG_RUN = 60
"""Seconds past which a run is not repeated."""


class RunFailed(Exception):
    pass


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    neg2loglik: Sequence[float | None] = ()
    converged: Sequence[bool] = ()


@dataclass
class Comparison:
    name: str
    cold: Run | None = None
    warm: Run | None = None
    marked: Run | None = None
    problems: list[str] = field(default_factory=list)

    @property
    def differences(self) -> list[float]:
        """mrlik's -2logL less marked's, model by model."""
        if not (self.warm and self.marked):
            return []
        pairs = zip(self.warm.neg2loglik, self.marked.neg2loglik, strict=True)
        return [float("inf") if ours is None or theirs is None else ours - theirs for ours, theirs in pairs]


def measure(
    command: Sequence[str | Path], folder: Path, env: Mapping[str, str] | None = None
) -> tuple[Run, int, str, str]:
    """Run a process: its wall time and peak memory, exit status, output and errors."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen(command, cwd=folder, env=env, stdout=output, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Run(seconds, peak_bytes / 1e9), process.returncode, output.read(), errors.read()


def failure(program: str, status: int, errors: str) -> RunFailed:
    return RunFailed("\n    ".join([f"{program} exited with {status}:", *errors.splitlines()[-5:]]))


def run_mrlik(spec: Path, cache: str) -> Run:
    command = [sys.executable, "-m", "mrlik", "fit", str(spec), "--json"]
    run, status, output, errors = measure(command, spec.parent, os.environ | {"MRLIK_CACHE": cache})
    # Status 1 with output means that a model did not converge; without, that Python crashed.
    if status not in (0, 1) or not output.strip():
        raise failure("mrlik", status, errors)
    models = json.loads(output)["models"]
    if len(models) != len(WORKLOADS[spec.stem].models):
        raise RunFailed(f"mrlik reported {len(models)} of {len(WORKLOADS[spec.stem].models)} models")
    return run._replace(
        neg2loglik=[m["neg2loglik"] for m in models], converged=[m["converged"] for m in models]
    )


def run_marked(spec: Path, templates: Path) -> Run:
    workload = WORKLOADS[spec.stem]
    models, results = spec.with_suffix(".models.csv"), spec.with_suffix(".marked.csv")
    with models.open("w", newline="") as file:
        csv.writer(file).writerows([list(workload.formulas), *workload.models])
    folder = compiled_template(templates, workload.family)
    run = run_r(folder, "fit", workload.family, spec.with_suffix(".csv"), models, results)
    with results.open(newline="") as file:
        rows = list(csv.DictReader(file))
    return run._replace(
        neg2loglik=[None if row["neg2loglik"] == "NA" else float(row["neg2loglik"]) for row in rows],
        converged=[row["converged"] == "TRUE" for row in rows],
    )


def run_r(folder: Path, *arguments: str | Path) -> Run:
    run, status, _, errors = measure(["Rscript", MARKED_SCRIPT, *arguments], folder)
    if status:
        raise failure("marked", status, errors)
    return run


def compiled_template(templates: Path, family: str) -> Path:
    folder = templates / family
    if not (folder / "compiled").exists():
        progress(f"compiling marked's {family} template in {folder}; this is done once, and not timed")
        folder.mkdir(parents=True, exist_ok=True)
        run_r(folder, "compile", family)
        (folder / "compiled").touch()
    return folder


def marked_versions() -> str | None:
    """The versions that a compiled template depends on, or None if marked cannot be run."""
    if not shutil.which("Rscript"):
        return None
    code = 'cat("marked", format(packageVersion("marked")), "TMB", format(packageVersion("TMB")))'
    command = ["Rscript", "-e", code, "-e", 'cat(" R", format(getRversion()))']
    answer = subprocess.run(command, capture_output=True, text=True, check=False)
    return None if answer.returncode else answer.stdout.strip()


def compare(spec: Path, repeats: int, templates: Path | None) -> Comparison:
    result, workload = Comparison(spec.stem), WORKLOADS[spec.stem]
    try:
        with tempfile.TemporaryDirectory() as cache:
            progress(f"{result.name}: mrlik")
            result.cold = run_mrlik(spec, cache)
            result.warm = fastest(lambda: run_mrlik(spec, cache), repeats)
    except RunFailed as error:
        result.problems.append(str(error))
    if templates and workload.animals * workload.occasions * workload.states**2 <= MARKED_MOST_CELLS:
        try:
            progress(f"{result.name}: marked")
            result.marked = fastest(lambda: run_marked(spec, templates), repeats)
        except RunFailed as error:
            result.problems.append(str(error))
    result.problems += disagreements(result)
    return result


def fastest(run: Callable[[], Run], repeats: int) -> Run:
    runs = [run()]
    while len(runs) < repeats and runs[0].seconds < LONG_RUN:
        runs.append(run())
    return min(runs, key=lambda each: each.seconds)


def disagreements(result: Comparison) -> list[str]:
    workload = WORKLOADS[result.name]
    names = [", ".join(map(" ".join, zip(workload.formulas, m, strict=True))) for m in workload.models]
    found = []
    if result.warm:
        flags = zip(names, result.warm.converged, strict=True)
        found += [f"{name}: mrlik did not converge" for name, converged in flags if not converged]
    for model, difference in enumerate(result.differences):
        if result.warm and result.marked and abs(difference) > AGREEMENT:
            stopped = "" if result.marked.converged[model] else ", which did not converge"
            found.append(
                f"{names[model]}: -2logL is {result.warm.neg2loglik[model]} in mrlik and "
                f"{result.marked.neg2loglik[model]} in marked{stopped}"
            )
    return found


def table_row(result: Comparison) -> dict[str, str]:
    cold, warm, marked = result.cold, result.warm, result.marked
    return {
        "workload": result.name,
        "models": str(len(WORKLOADS[result.name].models)),
        "mrlik cold s": f"{cold.seconds:.2f}" if cold else "-",
        "mrlik warm s": f"{warm.seconds:.2f}" if warm else "-",
        "mrlik GB": f"{warm.gigabytes:.2f}" if warm else "-",
        "marked s": f"{marked.seconds:.2f}" if marked else "-",
        "marked GB": f"{marked.gigabytes:.2f}" if marked else "-",
        "marked / warm": f"{marked.seconds / warm.seconds:.1f}" if warm and marked else "-",
        "-2logL within": f"{max(map(abs, result.differences)):.1e}" if result.differences else "-",
    }


def report(results: Sequence[Comparison]) -> str:
    """A Markdown table, then how the time grows, then anything that went wrong."""
    rows = [table_row(result) for result in results]
    widths = {title: max(len(title), *(len(row[title]) for row in rows)) for title in rows[0]}
    head = [{title: title for title in widths}, {title: "-" * width for title, width in widths.items()}]
    lines = ["| " + " | ".join(row[t].rjust(w) for t, w in widths.items()) + " |" for row in head + rows]
    seconds = {result.name: result.warm.seconds for result in results if result.warm}
    remarks = [
        f"{large} takes {seconds[large] / seconds[small]:.1f} times as long as {small}."
        for small, large in (*workloads.SHORT_AND_LONG, ("covariates_100k", "covariates_1m"))
        if small in seconds and large in seconds
    ]
    remarks += [f"{result.name}: {problem}" for result in results for problem in result.problems]
    return "\n".join([*lines, "", *remarks]).rstrip()


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    workloads.add_names_argument(parser)
    parser.add_argument(
        "--occasions",
        action="store_true",
        help="time mrlik on constant CJS and multistate models at 30 and 300 occasions",
    )
    parser.add_argument(
        "--repeats",
        type=int,
        default=3,
        help=f"report the best of this many runs of each program, if under {LONG_RUN} s (default: 3)",
    )
    parser.add_argument("--no-marked", action="store_true", help="time mrlik alone")
    parser.add_argument(
        "--templates",
        type=Path,
        default=Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mrlik-benchmarks",
        help="where marked's compiled templates are kept (default: %(default)s)",
    )
    return parser.parse_args()


def main() -> int:
    arguments = parse_arguments()
    scaling = [name for pair in workloads.SHORT_AND_LONG for name in pair] if arguments.occasions else []
    compared = arguments.names or ([] if scaling else workloads.DEFAULT)
    templates = None
    if compared and not arguments.no_marked:
        versions = marked_versions()
        print(
            f"Peer: {versions}\n" if versions else "Rscript or marked is not installed: timing mrlik alone.\n"
        )
        templates = arguments.templates.resolve() / versions.replace(" ", "-") if versions else None
    names = list(dict.fromkeys([*compared, *scaling]))
    with tempfile.TemporaryDirectory() as folder:
        # A child's peak memory starts from its parent's, so the data are simulated in another process.
        subprocess.run([sys.executable, workloads.__file__, folder, *names], check=True)
        results = [
            compare(Path(folder, f"{name}.toml"), arguments.repeats, templates if name in compared else None)
            for name in names
        ]
    print(report(results))
    return int(any(result.problems for result in results))


if __name__ == "__main__":
    sys.exit(main())
