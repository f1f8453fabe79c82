"""Time this tree, the released mrlik and the R package marked on the same workloads, as whole processes.

The programs take turns, round after round, and each is given its best time. A shared machine is often slow
for ten seconds together, which would otherwise fall on all the runs of one program and none of the next.

Exits with 1 if a run fails, a model does not converge, its -2logL is worse than another program's, or one of
the targets in targets.py is missed.
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import catalogue
import marked
import targets
from comparison import Comparison
from marked import Marked
from processes import LONG_RUN, OutOfTime, RunFailed, faster, is_long
from tables import markdown, print_list, progress, show_finished
from trees import Tree, this_tree, tree_at

MARKED_TIME_LIMIT = 600
"""Seconds."""


@contextmanager
def attempt(result: Comparison, program: str) -> Iterator[None]:
    """Records a failure, so that the other runs go on."""
    progress(f"{result.name}: {program}")
    try:
        yield
    except RunFailed as error:
        result.failures.append(str(error))


def time_this_tree(result: Comparison, spec: Path, tree: Tree) -> None:
    with attempt(result, tree.label), tempfile.TemporaryDirectory() as cache:
        result.cold = faster(result.cold, tree.fit(spec, Path(cache)))
        result.warm = faster(result.warm, tree.fit(spec, Path(cache)))


def time_baseline(result: Comparison, spec: Path, tree: Tree, cache: Path) -> None:
    with attempt(result, tree.label):
        if result.baseline is None:
            # Further starts call the kernels of the first, and `fit_warm` makes sure of that.
            tree.fit(spec, cache, "--starts", "1")
        result.baseline = faster(result.baseline, tree.fit_warm(spec, cache))


def time_pacemaker(result: Comparison, spec: Path, tree: Tree, cache: Path) -> None:
    with attempt(result, spec.stem):
        if result.pacemaker is None:
            tree.fit(spec, cache)
        result.pacemaker = faster(result.pacemaker, tree.fit_warm(spec, cache))


def time_marked(result: Comparison, spec: Path, peer: Marked) -> None:
    with attempt(result, "marked"):
        try:
            result.marked = faster(result.marked, peer.fit(spec))
        except OutOfTime:
            result.marked_stopped_at = peer.time_limit


def time_in_rounds(
    result: Comparison, spec: Path, tree: Tree, baseline: Tree | None, peer: Marked | None, rounds: int
) -> None:
    pacemaker = targets.NO_SLOWER_THAN.get(result.name)
    its_spec = catalogue.specs(spec.parent, [pacemaker])[0] if pacemaker else None
    with tempfile.TemporaryDirectory() as other_cache:
        for _ in range(rounds):
            time_this_tree(result, spec, tree)
            if its_spec:
                time_pacemaker(result, its_spec, tree, Path(other_cache))
            elif baseline and not is_long(result.baseline):
                time_baseline(result, spec, baseline, Path(other_cache))
            if peer and marked.can_fit(spec) and not (is_long(result.marked) or result.marked_stopped_at):
                time_marked(result, spec, peer)
            if result.failures:
                break


def find_marked(arguments: argparse.Namespace) -> Marked | None:
    if arguments.no_marked:
        return None
    versions = marked.versions()
    if versions is None:
        print("Rscript or marked is not installed, so the targets against marked are not checked.")
        return None
    print(f"Peer: {versions}")
    return Marked(arguments.templates.resolve() / versions.replace(" ", "-"), arguments.marked_time_limit)


def find_baseline(arguments: argparse.Namespace, folder: Path) -> Tree | None:
    if arguments.no_baseline:
        return None
    try:
        baseline = tree_at(arguments.baseline, folder)
    except RunFailed as error:
        sys.exit(str(error))
    print(f"Baseline: {baseline.label}")
    return baseline


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    catalogue.add_names_argument(parser)
    parser.add_argument(
        "--repeats",
        type=int,
        default=5,
        help=f"report the best of this many runs of each program, if under {LONG_RUN} s (default: 5)",
    )
    parser.add_argument(
        "--baseline",
        metavar="COMMIT",
        default=targets.RELEASE,
        help="the commit to compare with (default: %(default)s, the release). Against any other, "
        "the target is only to be no slower",
    )
    parser.add_argument("--no-baseline", action="store_true", help="do not run an earlier commit")
    parser.add_argument("--no-marked", action="store_true", help="do not run marked")
    parser.add_argument(
        "--marked-time-limit",
        type=float,
        metavar="SECONDS",
        default=MARKED_TIME_LIMIT,
        help="stop a run of marked after this long, which is not a failure (default: %(default)s)",
    )
    parser.add_argument(
        "--templates",
        type=Path,
        default=Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mrlik-benchmarks",
        help="where marked's compiled templates are kept (default: %(default)s)",
    )
    return parser.parse_args()


def main() -> int:
    arguments = parse_arguments()
    results = []
    with tempfile.TemporaryDirectory() as data, tempfile.TemporaryDirectory() as sources:
        tree, baseline, peer = this_tree(), find_baseline(arguments, Path(sources)), find_marked(arguments)
        for spec in catalogue.specs(Path(data), arguments.names):
            result = Comparison(spec.stem, baseline_is_release=arguments.baseline.startswith(targets.RELEASE))
            time_in_rounds(result, spec, tree, baseline, peer, arguments.repeats)
            show_finished(result.row(), [*result.remarks(), *result.problems()])
            results.append(result)
    print(f"\n{markdown([result.row() for result in results])}")
    print_list("Remarks", [remark for result in results for remark in result.remarks()])
    problems = [problem for result in results for problem in result.problems()]
    print_list("Failures and missed targets", problems)
    return int(bool(problems))


if __name__ == "__main__":
    sys.exit(main())
