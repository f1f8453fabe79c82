"""Time every family at a base size, with ten times the animals, and with ten times the occasions.

The betas are the same at each size, and a robust design grows in its primary periods. The ratios are those of
whole processes with kernels cached, and of the fit alone, which imports do not flatter. Exits with 1 if a fit
fails or does not converge, or if either grows by more than targets.py allows.
"""

import argparse
import sys
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from catalogue import add_names_argument
from processes import RunFailed, fastest
from scaling_cases import CASES, Size, Variant, variants_of
from tables import Row, markdown, number, print_list, progress, show_finished
from targets import GROWTH, MOST_GROWTH_IN_TIME
from trees import Tree, this_tree

FIT_ALONE = Path(__file__).resolve().with_name("fit_alone.py")
BASE = Size(animals=1_000, occasions=10)
DIRECTIONS = ("animals", "occasions")


class Cost(NamedTuple):
    process_seconds: float
    fit_seconds: float
    gigabytes: float


@dataclass(frozen=True)
class Growth:
    variant: Variant
    costs: Mapping[str, Cost]
    """At "base", and in each of `DIRECTIONS`."""

    def process_ratio(self, direction: str) -> float:
        return self.costs[direction].process_seconds / self.costs["base"].process_seconds

    def fit_ratio(self, direction: str) -> float:
        return self.costs[direction].fit_seconds / self.costs["base"].fit_seconds

    def row(self) -> Row:
        base = self.costs["base"]
        row = {
            "family": str(self.variant),
            "process s": number(base.process_seconds),
            "fit s": number(base.fit_seconds, ".3f"),
            "GB": number(base.gigabytes),
        }
        for direction in DIRECTIONS:
            row[f"{direction}: process x"] = number(self.process_ratio(direction), ".1f")
            row[f"{direction}: fit x"] = number(self.fit_ratio(direction), ".1f")
            row[f"{direction}: GB"] = number(self.costs[direction].gigabytes)
        return row

    def misses(self) -> list[str]:
        return [
            *self._over_the_limit("the process", [self.process_ratio(each) for each in DIRECTIONS]),
            *self._over_the_limit("the fit alone", [self.fit_ratio(each) for each in DIRECTIONS]),
        ]

    def _over_the_limit(self, what: str, ratios: Sequence[float]) -> list[str]:
        return [
            f"{self.variant}: with {GROWTH} times the {direction}, {what} takes {ratio:.1f} times as long"
            for direction, ratio in zip(DIRECTIONS, ratios, strict=True)
            if ratio > MOST_GROWTH_IN_TIME
        ]


def write_specs(variant: Variant, base: Size, folder: Path, writer: Executor) -> dict[str, Path]:
    """`writer` is another process, because a child's peak memory starts from its parent's."""
    sizes = {
        "base": base,
        "animals": Size(GROWTH * base.animals, base.occasions),
        "occasions": Size(base.animals, GROWTH * base.occasions),
    }
    return {name: writer.submit(variant.write, size, folder).result() for name, size in sizes.items()}


def costs_of(tree: Tree, specs: Mapping[str, Path], options: Sequence[str], repeats: int) -> dict[str, Cost]:
    """The process that times the fits alone also fills the cache for the others."""
    folder = specs["base"].parent
    cache = folder / "kernels"
    alone = tree.python([FIT_ALONE, *specs.values(), *options], folder, cache)
    if alone.status:
        raise alone.failure(tree.label)
    costs = {}
    for (name, spec), fit_seconds in zip(specs.items(), alone.output.split(), strict=True):
        run = fastest(partial(tree.fit_warm, spec, cache, *options), repeats)
        if not all(model.converged for model in run.models):
            raise RunFailed(f"{spec.stem} did not converge")
        costs[name] = Cost(run.seconds, float(fit_seconds), run.gigabytes)
    return costs


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add_names_argument(parser, "family", CASES, default=CASES)
    add = parser.add_argument
    add("--animals", type=int, default=BASE.animals, help="at the base size (default: %(default)s)")
    add("--occasions", type=int, default=BASE.occasions, help="at the base size (default: %(default)s)")
    add("--repeats", type=int, default=1, help="report the best of this many processes (default: 1)")
    add(
        "--restarts",
        action="store_true",
        help="leave the number of starts to mrlik. By default there is one, so that every size has as many",
    )
    return parser.parse_args()


def main() -> int:
    arguments = parse_arguments()
    base, tree = Size(arguments.animals, arguments.occasions), this_tree()
    options = [] if arguments.restarts else ["--starts", "1"]
    starts = "as many starts as mrlik chooses" if arguments.restarts else "one start (see --restarts)"
    print(f"Base: {base.animals:,} animals, {base.occasions} occasions or periods. Each fit has {starts}.")
    print(f"With {GROWTH} times either, a process may take {MOST_GROWTH_IN_TIME} times as long.\n")
    results, failures = [], []
    with ProcessPoolExecutor(1) as writer:
        for variant in [variant for family in arguments.names for variant in variants_of(family)]:
            try:
                with tempfile.TemporaryDirectory() as folder:
                    specs = write_specs(variant, base, Path(folder), writer)
                    result = Growth(variant, costs_of(tree, specs, options, arguments.repeats))
            except RunFailed as error:
                failures.append(f"{variant}: {error}")
                progress(failures[-1])
            else:
                show_finished(result.row(), result.misses())
                results.append(result)
    if results:
        print(markdown([result.row() for result in results]))
    problems = failures + [miss for result in results for miss in result.misses()]
    print_list("Failures and missed targets", problems)
    return int(bool(problems))


if __name__ == "__main__":
    sys.exit(main())
