"""Write the benchmark workloads, simulated data and a spec for each, into a folder."""

import argparse
import subprocess
import sys
from collections.abc import Collection, Sequence
from pathlib import Path

import field_workloads
import workloads

NAMES = (*workloads.WORKLOADS, *field_workloads.WORKLOADS)
DEFAULT = (*workloads.DEFAULT, *field_workloads.WORKLOADS)


def specs(folder: Path, names: Sequence[str]) -> list[Path]:
    """Write some workloads from another process, because a child's peak memory starts from its parent's."""
    subprocess.run([sys.executable, __file__, folder, *names], check=True)
    return [folder / f"{name}.toml" for name in names]


def add_names_argument(
    parser: argparse.ArgumentParser,
    kind: str = "workload",
    names: Collection[str] = NAMES,
    default: Collection[str] = DEFAULT,
) -> None:
    def known(name: str) -> str:
        if name not in names:
            raise argparse.ArgumentTypeError(f'unknown {kind} "{name}". Choose from: {", ".join(names)}.')
        return name

    left_out = ", ".join(name for name in names if name not in default)
    described = f"any of {', '.join(names)} (default: all{' but ' + left_out if left_out else ''})"
    parser.add_argument(
        "names", nargs="*", type=known, default=list(default), metavar=kind.upper(), help=described
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    add_names_argument(parser)
    arguments = parser.parse_args()
    for name in arguments.names:
        source = field_workloads if name in field_workloads.WORKLOADS else workloads
        source.write(arguments.folder, name)


if __name__ == "__main__":
    main()
