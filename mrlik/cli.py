"""The `mrlik` command: its flags and its process. Nothing heavy is imported until a command needs it."""

from __future__ import annotations

import gc
import os
import sys
import warnings
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from contextlib import suppress

from mrlik.errors import MrlikError, MrlikWarning
from mrlik.version import __version__

_BAD_INPUT = 2
# A shell reports a process that a signal ended as 128 plus the signal's number.
_INTERRUPTED = 130
_BROKEN_PIPE = 141
_SECONDS_TO_TIDY_UP = 1.0
"""After Ctrl-C, before the process is ended whatever it is doing."""


def parser() -> ArgumentParser:
    """The flags of every command. Each is carried out by the function of its name in `mrlik.commands`."""
    main = ArgumentParser(
        prog="mrlik",
        description="Capture-recapture analysis.",
        epilog=(
            "Exit status: 0 done; 1 a model failed or did not converge (results are still given); "
            "2 bad input."
        ),
    )
    main.add_argument("--version", action="version", version=f"mrlik {__version__}")
    subparsers = main.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> ArgumentParser:
        return subparsers.add_parser(name, help=text, description=text, allow_abbrev=False)

    _init_flags(command("init", "say how a data file is read, and print a commented spec to start from"))
    _fit_flags(command("fit", "fit and rank the models of a spec or MARK deck"))
    _spec_flags(command("show", "print the PIMs and design matrix of each model, without fitting"))
    _export_flags(command("export", "write a model and its data as a MARK deck"))
    _data_flags(
        command("gof", "test the fit of the time-dependent model: transience, trap dependence, memory")
    )
    _simulate_flags(command("simulate", "fit, then write data simulated from the best model"))
    _data_flags(command("jolly", "print the whole Jolly-Seber analysis, as JOLLY and JOLLYAGE did"))
    return main


def _init_flags(command: ArgumentParser) -> None:
    command.add_argument("file", metavar="DATA", help="a data file")
    _read_flag(command)


def _fit_flags(command: ArgumentParser) -> None:
    _json_flag(command)
    _spec_flags(command)
    add = command.add_argument
    add("--all", action="store_true", help="print the estimates of every model, not only the best")
    add("--out", metavar="DIR", help="write tables, a report and the saved fits here, and resume from here")
    add(
        "--chat",
        type=_number_or_word,
        metavar="C",
        help="a number, or pearson, tests, fletcher, bootstrap or median",
    )
    add(
        "--n-eff",
        type=_number_or_word,
        metavar="N",
        help="a number, or releases, primary_releases, captures or animals",
    )
    add("--criterion", help="rank by AICc (the default), AIC or BIC")
    add("--ci", metavar="METHOD", help="the intervals: auto (the default), wald as in MARK, or profile")
    add("--level", type=float, help="their confidence level (default 0.95)")
    add(
        "--profile",
        action="store_true",
        help="add profile intervals for the best model's estimates on a boundary",
    )
    _search_flags(command)


def _export_flags(command: ArgumentParser) -> None:
    _spec_flags(command)
    _out_file_flag(command)


def _simulate_flags(command: ArgumentParser) -> None:
    _spec_flags(command)
    _out_file_flag(command)
    add = command.add_argument
    add("--seed", type=int, default=1, help="the same seed gives the same data (default 1)")
    add("--expected", action="store_true", help="write expected counts instead of a random draw")
    _search_flags(command)


def _spec_flags(command: ArgumentParser) -> None:
    """For a command that needs models."""
    command.add_argument("file", metavar="FILE", help="a TOML spec or a MARK deck")
    command.add_argument("--model", metavar="NAME", help="only this model: its name, or its number from 1")


def _data_flags(command: ArgumentParser) -> None:
    """For a command that needs only data."""
    command.add_argument("file", metavar="FILE", help="a data file, a TOML spec or a MARK deck")
    _read_flag(command)
    _json_flag(command)


def _read_flag(command: ArgumentParser) -> None:
    command.add_argument(
        "--read",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a key of a spec's [data], such as groups=2",
    )


def _search_flags(command: ArgumentParser) -> None:
    """For a command that fits models."""
    add = command.add_argument
    add("--drop-impossible", action="store_true", help="leave out histories that the fixed values rule out")
    add("--starts", type=_positive, metavar="N", help="starting points for each model")
    add("--jobs", type=_positive, metavar="N", help="worker processes to start")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler to send the work to")


def _json_flag(command: ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print only JSON")


def _out_file_flag(command: ArgumentParser) -> None:
    command.add_argument("--out", metavar="FILE", help="write here instead of to standard output")


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f'"{text}" is not a whole number from 1')
    return int(text)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command in this process, and return its exit status."""
    return _carry_out(parser().parse_args(arguments))


def _carry_out(options: Namespace) -> int:
    from mrlik.files import print_notice

    try:
        from mrlik import commands

        with warnings.catch_warnings(action="ignore", category=MrlikWarning):  # the results repeat them
            return commands.carry_out(options)
    except MrlikError as error:
        print_notice(error)
        return _BAD_INPUT
    except BrokenPipeError:
        return _BROKEN_PIPE
    except KeyboardInterrupt:
        return _INTERRUPTED


def run() -> None:
    """`main` for a process of its own, which may skip Python's slow teardown."""
    _prepare_process()
    try:
        options = parser().parse_args()
        _end_soon_after_ctrl_c()
        status = _carry_out(options)
    except KeyboardInterrupt:
        status = _INTERRUPTED
    finally:
        _flush_streams()
    if "multiprocessing.resource_tracker" in sys.modules:
        sys.exit(status)  # only the teardown releases the semaphores of worker processes
    os._exit(status)


def _prepare_process() -> None:
    """What a library may not do to its caller's process."""
    os.environ.setdefault("JAX_CPU_ENABLE_ASYNC_DISPATCH", "0")  # every result is waited for at once
    os.environ.setdefault("JAX_INCLUDE_FULL_TRACEBACKS_IN_LOCATIONS", "0")  # kernels then load sooner
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing makes some 300,000 objects and no garbage, so a collection before they are all made is wasted.
    gc.set_threshold(500_000, 50, 50)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # A name that a terminal cannot show must not end the run. A file or a pipe can take any name,
            # but on Windows would get the system's code page.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def _flush_streams() -> None:
    """A stream that fails is closed, or Python's teardown would try again and print the error."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except (OSError, ValueError):
            with suppress(OSError):
                stream.close()


def _end_soon_after_ctrl_c() -> None:
    """Let KeyboardInterrupt tidy up, but do not depend on it.

    Python raises it only when compiled code returns, which can take minutes. It is swallowed if it arises in
    a finaliser, and turned into another error by some imports. So a thread also learns of the signal.
    """
    import signal
    import threading
    import time

    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return  # the shell asked for it to be ignored, as for a job in the background
    signals_read, signals_written = os.pipe()
    if hasattr(os, "set_blocking"):  # Windows neither has nor needs it before Python 3.12
        os.set_blocking(signals_written, False)

    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # a second one would break off the tidying
        sys.unraisablehook = lambda _: None
        sys.excepthook = lambda *_: os._exit(_INTERRUPTED)
        threading.excepthook = lambda _: None
        raise KeyboardInterrupt

    def watch() -> None:
        while signal.SIGINT not in os.read(signals_read, 1):
            pass
        time.sleep(_SECONDS_TO_TIDY_UP)
        os._exit(_INTERRUPTED)

    signal.set_wakeup_fd(signals_written)
    signal.signal(signal.SIGINT, interrupt)
    threading.Thread(target=watch, daemon=True).start()
