"""Time a gradient and a Hessian of each workload's last model, beside the arithmetic that a gradient needs.

An operation is a multiply-add with one entry of a transition, and a gradient counts as three values. "Dense"
is the plain forward pass: states x states for each interval of each distinct history. "Needed" is the pass
that mrlik chose: only the possible entries, for each interval of each history (sparse) or of each distinct
run, tail and head (segments); or one for each cell of each unit (tally). operations.py has the rule in full.
"""

import argparse
import os
import tempfile
from pathlib import Path

import catalogue
from tables import markdown, show_finished


def pin_to_one_core() -> bool:
    """Threads that start later inherit the choice. Says whether the system allows it."""
    if not hasattr(os, "sched_setaffinity"):
        return False
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    catalogue.add_names_argument(parser)
    parser.add_argument("--repeats", type=int, default=20, help="the best of this many calls (default: 20)")
    arguments = parser.parse_args()
    print("On one core.\n" if pin_to_one_core() else "On all cores: this system cannot pin a process.\n")
    from derivatives import timed_row  # only now, because mrlik counts the cores when it is imported

    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for spec in catalogue.specs(Path(folder), arguments.names):
            rows.append(timed_row(spec, arguments.repeats))
            show_finished(rows[-1])
    print(markdown(rows))


if __name__ == "__main__":
    main()
