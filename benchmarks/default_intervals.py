"""Time the printout of `mrlik fit` with its default intervals, beside the same with Wald's.

Whole processes with kernels cached take turns, and each is given its best time. Exits with 1 if the default
takes longer than targets.py allows.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import catalogue
from tables import Row, markdown, number, print_list, progress
from targets import MOST_FOR_DEFAULT_INTERVALS
from trees import Tree, this_tree

METHODS = ("wald", "auto")


def timed(tree: Tree, spec: Path, repeats: int) -> tuple[dict[str, float], str]:
    """The seconds for each method, and the default printout. The first round only fills the cache."""
    seconds: dict[str, list[float]] = {method: [] for method in METHODS}
    with tempfile.TemporaryDirectory() as cache:
        for method in ("auto", *METHODS * repeats):
            process = tree.python(["-m", "mrlik", "fit", spec, "--ci", method], spec.parent, Path(cache))
            if process.status:
                raise process.failure(spec.stem)
            seconds[method].append(process.seconds)
    return {"wald": min(seconds["wald"]), "auto": min(seconds["auto"][1:])}, process.output


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    catalogue.add_names_argument(parser)
    parser.add_argument("--repeats", type=int, default=3, help="of each method (default: %(default)s)")
    arguments, tree = parser.parse_args(), this_tree()
    rows: list[Row] = []
    problems = []
    with tempfile.TemporaryDirectory() as data:
        for spec in catalogue.specs(Path(data), arguments.names):
            progress(spec.stem)
            seconds, printout = timed(tree, spec, arguments.repeats)
            ratio, lines = seconds["auto"] / seconds["wald"], printout.splitlines()
            counts = {kind: sum(line.endswith(kind) for line in lines) for kind in ("profile", "unchecked")}
            rows.append(
                {"workload": spec.stem}
                | {f"{method} s": number(seconds[method]) for method in METHODS}
                | {"ratio": number(ratio)}
                | {f"rows: {kind}": str(count) for kind, count in counts.items()}
            )
            if ratio > MOST_FOR_DEFAULT_INTERVALS:
                problems.append(f"{spec.stem}: the default takes {ratio:.1f} times as long")
    print(markdown(rows))
    print_list("Missed targets", problems)
    return int(bool(problems))


if __name__ == "__main__":
    sys.exit(main())
