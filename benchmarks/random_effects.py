"""What random effects cost: random years against the R package marked, and 500 random sites against none.

Times are those of whole processes with kernels cached, as in speed.py. Start-up is much of those, so the
sites are held to their target by the fits alone as well. The programs take turns, and each is given its best.
Exits with 1 if a fit fails, disagrees with marked, or misses a target in targets.py.
"""

import argparse
import itertools
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import targets
from animals import Study, as_text, expit
from marked import Marked, versions
from processes import Run, faster, is_long
from tables import markdown, print_list, progress
from trees import Tree, this_tree

import mrlik as mr

ANIMALS, OCCASIONS, SITES = 10_000, 20, 500
SD_OF_YEARS, SDS_OF_SITES = 0.5, (0.2, 0.5, 1.0)
FITS_FOR_A_PROCESS = 3
"""A fit alone is short, so more turns are needed to find its best."""
MARKED_TIME_LIMIT = 1800
RANDOM_YEARS = ("~ sex + (1 | time)", "~ 1 + (1 | time)")
WITHOUT_SITES = (("~ sex", "~ 1"), ("~ time", "~ time"))
"""Each is the formulas of phi and p."""


def columns(sd_of_sites: float) -> dict:
    rng = np.random.default_rng(1)
    first, sex, site = (rng.integers(size, size=ANIMALS) for size in (OCCASIONS - 1, 2, SITES))
    of_phi, of_p = rng.normal(0, SD_OF_YEARS, (2, OCCASIONS))
    survival = expit(0.8 + of_phi + (0.3 * sex + rng.normal(0, sd_of_sites, SITES)[site])[:, None])
    since = np.arange(OCCASIONS) - first[:, None]
    alive = np.cumprod((rng.random(since.shape) < survival) | (since <= 0), axis=1) * (since > 0)
    caught = (since == 0) | (rng.random(since.shape) < alive * expit(of_p))
    return {"ch": as_text(caught), "sex": np.array(["F", "M"])[sex], "site": [f"s{own:03}" for own in site]}


def spec_of(folder: Path, name: str, data: dict, phi: str, p: str) -> Path:
    return Study("cjs", data, f'[[model]]\nphi = "{phi}"\np = "{p}"').write(folder, name)


def fits_alone(specs: list[Path], repeats: int) -> list[float]:
    """The best seconds of each, in a process that has made the same fit before."""
    studies, seconds = [mr.load_spec(spec) for spec in specs], np.zeros((1 + repeats, len(specs)))
    for turn, number in np.ndindex(seconds.shape):
        start = time.perf_counter()
        studies[number].models[0].fit(studies[number].data)
        seconds[turn, number] = time.perf_counter() - start
    return seconds[1:].min(axis=0).tolist()


def unsound(name: str, *runs: Run) -> list[str]:
    return [f"{name}: a fit did not converge" for run in runs if not run.models[0].converged]


def against_marked(folder: Path, tree: Tree, peer: Marked, repeats: int) -> list[str]:
    spec, own, theirs = spec_of(folder, "years", columns(0), *RANDOM_YEARS), None, None
    for _ in range(repeats):
        progress("random years")
        own = faster(own, tree.fit_warm(spec, folder / "cache"))
        theirs = theirs if is_long(theirs) else faster(theirs, peer.fit(spec))
    ratio, difference = theirs.seconds / own.seconds, own.models[0].neg2loglik - theirs.models[0].neg2loglik
    row = {
        "model": "phi {}, p {}".format(*RANDOM_YEARS).replace("|", "\\|"),
        "mrlik": f"{own.seconds:.1f}",
        "marked": f"{theirs.seconds:.1f}",
        "ratio": f"{ratio:.1f}",
        "-2logL less marked's": f"{difference:.1e}",
    }
    print(f"\n{markdown([row])}")
    problems = unsound("random years", own, theirs)
    if ratio < targets.TIMES_FASTER_THAN_MARKED_WITH_RANDOM_YEARS:
        problems.append(f"random years: only {ratio:.1f} times as fast as marked")
    if abs(difference) > targets.AGREEMENT:
        problems.append(f"random years: -2logL differs from marked's by {difference:.3f}")
    return problems


def against_no_sites(folder: Path, tree: Tree, repeats: int) -> list[str]:
    rows, problems = [], []
    for (phi, p), sd in itertools.product(WITHOUT_SITES, SDS_OF_SITES):
        name, data = f"random sites of SD {sd} beside {phi}", columns(sd)
        specs = [
            spec_of(folder, "plain", data, phi, p),
            spec_of(folder, "sites", data, f"{phi} + (1 | site)", p),
        ]
        best = [None, None]
        for _ in range(repeats):
            progress(name)
            best = [
                faster(so_far, tree.fit_warm(spec, folder / "cache"))
                for so_far, spec in zip(best, specs, strict=True)
            ]
        problems += unsound(name, *best)
        row = {"model": f"phi {phi}, p {p}", "SD": f"{sd}"}
        timings = {
            "the fits alone": fits_alone(specs, FITS_FOR_A_PROCESS * repeats),
            "whole processes": [run.seconds for run in best],
        }
        for what, (without, with_sites) in timings.items():
            ratio = with_sites / without
            row[what] = f"{without:.3g} to {with_sites:.3g} s: {ratio:.1f} times"
            if ratio > targets.MOST_FOR_RANDOM_SITES:
                problems.append(f"{name}: {what} take {ratio:.1f} times as long")
        rows.append(row | {"GB": f"{best[1].gigabytes:.2f}"})
    print(f"\n{markdown(rows)}")
    return problems


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5, help="runs of each program (default: %(default)s)")
    parser.add_argument("--no-marked", action="store_true", help="do not run marked")
    arguments, tree = parser.parse_args(), this_tree()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        problems = against_no_sites(folder, tree, arguments.repeats)
        if not arguments.no_marked and (peer := versions()):
            print(f"\nPeer: {peer}")
            problems += against_marked(folder, tree, Marked(folder, MARKED_TIME_LIMIT), arguments.repeats)
        else:
            print("marked was not run, so the target against it is not checked.")
    print_list("Failures and missed targets", problems)
    return int(bool(problems))


if __name__ == "__main__":
    sys.exit(main())
