"""The `mrlik` command. Nothing heavy is imported until a command needs it."""

from __future__ import annotations

import argparse
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from mrlik.errors import MrlikError, MrlikWarning
from mrlik.version import __version__

_COMMANDS = {
    "fit": "fit and rank the models of a spec or MARK deck",
    "show": "print the PIMs and design matrix of each model, without fitting",
    "export": "write a model and its data as a MARK deck",
    "gof": "test the fit of the time-dependent model: transience, trap dependence, memory",
    "simulate": "fit, then write data simulated from the best model",
    "jolly": "print the whole Jolly-Seber analysis, as JOLLY and JOLLYAGE did",
}


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f'"{text}" is not a whole number from 1')
    return int(text)


def parser() -> argparse.ArgumentParser:
    main = argparse.ArgumentParser(
        prog="mrlik",
        description="Capture-recapture analysis.",
        epilog=(
            "Exit status: 0 done; 1 a model failed or did not converge (results are still given); "
            "2 bad input."
        ),
    )
    main.add_argument("--version", action="version", version=f"mrlik {__version__}")
    subparsers = main.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands = {
        name: subparsers.add_parser(name, help=text, description=text, allow_abbrev=False)
        for name, text in _COMMANDS.items()
    }

    def option(names: str, *flags: str, **settings: object) -> None:
        for name in names.split():
            commands[name].add_argument(*flags, **settings)  # type: ignore[arg-type]

    option("fit show export simulate", "file", metavar="FILE", help="a TOML spec or a MARK deck")
    option("gof jolly", "file", metavar="FILE", help="a data file, a TOML spec or a MARK deck")
    option(
        "gof jolly",
        "--read",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a key of a spec's [data], such as groups=2",
    )
    option("fit gof jolly", "--json", action="store_true", help="print only JSON")
    option(
        "fit show export simulate",
        "--model",
        metavar="NAME",
        help="only this model: its name, or its number from 1",
    )
    option("fit", "--all", action="store_true", help="print the estimates of every model, not only the best")
    option(
        "fit",
        "--out",
        metavar="DIR",
        help="write tables, a report and the saved fits here, and resume from here",
    )
    option("export simulate", "--out", metavar="FILE", help="write here instead of to standard output")
    option(
        "fit",
        "--chat",
        type=_number_or_word,
        metavar="C",
        help="a number, or pearson, tests, fletcher, bootstrap or median",
    )
    option(
        "fit",
        "--n-eff",
        type=_number_or_word,
        metavar="N",
        help="a number, or releases, primary_releases, captures or animals",
    )
    option(
        "fit",
        "--profile",
        action="store_true",
        help="add profile intervals for the best model's estimates on a boundary",
    )
    option("simulate", "--seed", type=int, default=1, help="the same seed gives the same data (default 1)")
    option(
        "simulate", "--expected", action="store_true", help="write expected counts instead of a random draw"
    )
    option(
        "fit simulate",
        "--drop-impossible",
        action="store_true",
        help="leave out histories that the fixed values rule out",
    )
    option("fit simulate", "--starts", type=_positive, metavar="N", help="starting points for each model")
    option("fit simulate", "--jobs", type=_positive, metavar="N", help="worker processes to start")
    option("fit simulate", "--scheduler", metavar="ADDRESS", help="a Dask scheduler to send the work to")
    return main


def _default_cache() -> str:
    try:
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    except RuntimeError:
        return ""
    return str(Path(home) / "mrlik")


def main(arguments: Sequence[str] | None = None) -> int:
    options = parser().parse_args(arguments)
    try:
        from mrlik import commands

        with warnings.catch_warnings(action="ignore", category=MrlikWarning):  # the results repeat them
            return int(getattr(commands, options.command)(options))
    except MrlikError as error:
        print(f"mrlik: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


def run() -> None:
    """`main` for a process of its own, which may cache kernels on disk and skip Python's slow teardown."""
    os.environ.setdefault("MRLIK_CACHE", _default_cache())
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000, 50, 50)  # importing makes many objects and no garbage
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    try:
        status = main()
        sys.stdout.flush()
    except BrokenPipeError:
        status = 141
    sys.stderr.flush()
    if "multiprocessing.resource_tracker" in sys.modules:
        sys.exit(status)
    os._exit(status)
