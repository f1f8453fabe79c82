"""Print the seconds that each spec takes to fit in a warm process, one to a line.

That covers the design, the search, the covariance and the parameter count, but not imports, compiling,
reading the data or the tables of estimates. It leaves in the kernel cache all that `mrlik fit --json` needs.
"""

import argparse
import contextlib
import io
import sys
import time

from mrlik import cli, load_spec

MOST_REPEATS, ENOUGH_SECONDS = 3, 10
"""A fit is repeated so often, or until its repeats have taken this long in all. A ratio is fair only if the
longer fit has as many tries as the shorter.
"""


def seconds_to_fit(path: str, starts: int | None) -> float:
    times: list[float] = []
    while len(times) < MOST_REPEATS and sum(times) < ENOUGH_SECONDS:
        spec = load_spec(path)  # afresh, since a spec keeps its designs
        start = time.perf_counter()
        spec.run(starts=starts)
        times.append(time.perf_counter() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("specs", nargs="+", metavar="SPEC")
    parser.add_argument("--starts", type=int, help="starting points for each model (default: mrlik's choice)")
    arguments = parser.parse_args()
    options = ["--starts", str(arguments.starts)] if arguments.starts else []
    for path in arguments.specs:
        with contextlib.redirect_stdout(io.StringIO()):
            status = cli.main(["fit", path, "--json", *options])
        if status:
            sys.exit(f"{path} failed, or did not converge.")
        print(seconds_to_fit(path, arguments.starts))


if __name__ == "__main__":
    main()
