"""What each command does. A command takes the flags that `cli` parsed, and returns the exit status.

What only one command or flag needs is imported there, so that the others start sooner.
"""

from __future__ import annotations

import json
import sys
import tomllib
from argparse import Namespace
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd

from mrlik.api.fit import Fit
from mrlik.api.model import Model
from mrlik.api.modelset import ModelSet
from mrlik.checks.applicable import check_live_and_open
from mrlik.data.encounters import Data
from mrlik.data.tables.text import read_text
from mrlik.errors import MrlikError, at, listing, unknown
from mrlik.estimates.printout import results_text
from mrlik.files import check_not_input, print_notice, print_output, write_atomically
from mrlik.specs.data_table import read_data
from mrlik.specs.spec import Spec, is_deck, is_toml_spec, load_spec
from mrlik.workers import LOSSES, WorkLostError

_DONE = 0
_MODEL_FAILED = 1
_LIST_KEYS = ("groups", "covariates", "factors", "header")
"""The keys of --read that take names separated by commas."""


def carry_out(options: Namespace) -> int:
    commands = {command.__name__: command for command in (init, fit, show, export, simulate, gof, jolly)}
    try:
        return commands[options.command](options)
    except WorkLostError as error:  # the input is not at fault
        print_notice(f"no model was fitted, because {error}")
        return _MODEL_FAILED


def init(options: Namespace) -> int:
    from mrlik.specs.first_spec import first_spec

    if _is_spec(options.file):
        raise MrlikError(f"{options.file} is a spec or a deck already. Fit it with: mrlik fit {options.file}")
    print_output(first_spec(options.file, dict(_read_setting(text) for text in options.read)))
    return _DONE


def fit(options: Namespace) -> int:
    spec = _with_flags(_spec(options), options)
    out, checkpoints = None, None
    if options.out is not None:
        from mrlik.report import folder

        out = Path(options.out)
        checkpoints = out / "checkpoints"
        folder.check_folder(out, spec)
    with _workers(options) as executor:
        models = spec.run(
            n_eff=options.n_eff,
            chat=options.chat,
            drop_impossible=options.drop_impossible,
            starts=options.starts,
            executor=executor,
            checkpoints=checkpoints,
        )
        profile = _profile(models, executor) if options.profile else None
    # The folder comes first, since the reader of a pipe may leave at any time.
    if out is not None:
        try:
            folder.write_folder(out, spec, models, profile)
        except MrlikError:
            with suppress(MrlikError, BrokenPipeError):  # the folder's is the error to report
                _print_results(models, profile, options)
            raise
    if out is None or sys.stdout is not None:  # a program without a console has the folder
        _print_results(models, profile, options)
    status = _report_failures(models)
    return _MODEL_FAILED if options.profile and profile is None else status


def _profile(models: ModelSet, executor: Executor | None) -> pd.DataFrame | None:
    """Of the best model, unless it did not converge or the workers are lost."""
    best = _first_ranked(models)
    if not best.converged:
        return None
    try:
        return best.profile(level=best.record.confidence.level, executor=executor)
    except WorkLostError as error:
        print_notice(f"there are no profile intervals, because {error}")
        return None


def _first_ranked(models: ModelSet) -> Fit[Model]:
    """Unlike `models.best`, this gives a fit where none has an AICc."""
    return models[models.record.best_first[0].name]


def _print_results(models: ModelSet, profile: pd.DataFrame | None, options: Namespace) -> None:
    if options.json:
        from mrlik.report.json_output import results_json

        _print_json(results_json(models, profile))
    else:
        detailed = models.record.results if options.all else [_first_ranked(models).record]
        print_output(results_text(models.record, detailed, profile))


def show(options: Namespace) -> int:
    spec = _spec(options)
    data = spec.designs[0].data if spec.designs else spec.data  # occupancy takes more records than others
    print_output("\n\n".join(repr(part) for part in (data, *spec.designs)))
    return _DONE


def export(options: Namespace) -> int:
    from mrlik.decks.write import deck_text

    spec = _spec(options)
    if len(spec.models) > 1:
        names = listing(f'{number} "{model.name}"' for number, model in enumerate(spec.models, 1))
        raise MrlikError(f"a deck holds one model. Choose it with --model: {names}.")
    text = deck_text(spec.designs[0])
    if options.out is None:
        print_output(text, end="")
    else:
        write_atomically(options.out, text, inputs=spec.data.files)
    return _DONE


def simulate(options: Namespace) -> int:
    from mrlik.data.write import records_csv

    spec = _spec(options)
    if options.out is not None:
        check_not_input(Path(options.out), spec.data.files)
    with _workers(options) as executor:
        models = spec.run(
            chat=1.0, drop_impossible=options.drop_impossible, starts=options.starts, executor=executor
        )
    data = models.best.expected() if options.expected else models.best.simulate(seed=options.seed)
    if options.out is None:
        print_output(records_csv(data), end="")
    else:
        data.write(options.out)
    print_notice(f'data from "{models.best.name}".')
    return _report_failures(models)


def gof(options: Namespace) -> int:
    from mrlik.checks import ucare

    tests = ucare.gof(_data(options))
    if options.json:
        _print_json(tests.to_dict())
    else:
        print_output(str(tests))
    return _DONE


def jolly(options: Namespace) -> int:
    from mrlik.analyses.jolly import analyse

    analysis = analyse(_data(options))
    if options.json:
        _print_json(analysis.to_dict())
    else:
        print_output(str(analysis))
    return _DONE if analysis.converged else _MODEL_FAILED


def _workers(options: Namespace) -> AbstractContextManager[Executor | None]:
    """The executor that --scheduler or --jobs asks for."""
    if not options.scheduler and options.jobs in (None, 1):
        return nullcontext()
    from mrlik import pools

    return pools.cluster(options.scheduler) if options.scheduler else pools.own_processes(options.jobs)


def _spec(options: Namespace) -> Spec:
    """The spec or deck, with only the model that --model names."""
    spec = load_spec(options.file)
    if not spec.models:
        raise MrlikError(f"{options.file} declares no model. Add a [[model]] or a [[grid]].")
    if options.model is None:
        return spec
    return replace(spec, models=(_chosen_model(spec, options.model),))


def _with_flags(spec: Spec, options: Namespace) -> Spec:
    """The flags override the spec."""
    given = {
        key: value for key in ("ci", "level", "criterion") if (value := getattr(options, key)) is not None
    }
    return replace(spec, settings=replace(spec.settings, **given))


def _chosen_model(spec: Spec, choice: str) -> Model:
    """By name or by number. Where a name is also a number, it is taken as a name."""
    by_number = {str(number): model for number, model in enumerate(spec.models, 1)}
    by_name = {model.name: model for model in spec.models}
    models = by_number | by_name
    if choice not in models:
        raise MrlikError(f"--model: {unknown('model', choice, models)}")
    if [model.name for model in spec.models].count(choice) > 1:
        raise MrlikError(f'--model: several models are called "{choice}". Give its number, from 1.')
    return models[choice]


def _data(options: Namespace) -> Data:
    """The data of a spec or deck, or of a data file read with the --read options."""
    if not _is_spec(options.file):
        table = dict(_read_setting(text) for text in options.read)
        return read_data(table | {"file": options.file}, Path(), "--read")
    if options.read:
        raise MrlikError(f"--read is for data files; {options.file} says how to read its own data.")
    spec = load_spec(options.file)
    if spec.models:
        with at(options.file):
            check_live_and_open(spec.models[0], spec.data)
    return spec.data


def _is_spec(file: str) -> bool:
    try:
        text = read_text(file)
    except MrlikError:  # a workbook, or a file that needs an option: its reader will say
        return False
    return is_deck(text) or is_toml_spec(text)


def _read_setting(text: str) -> tuple[str, object]:
    """One KEY=VALUE of --read. The value is as in TOML or JSON, but text needs no quotes."""
    key, _, value = text.partition("=")
    key = key.strip()
    with suppress(ValueError, RecursionError):
        if value.lstrip().startswith("{"):  # as the messages write a mapping
            return key, json.loads(value)
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        if key in _LIST_KEYS:
            return key, [word.strip() for word in value.split(",")]
        return key, value


def _print_json(document: Mapping[str, object]) -> None:
    print_output(json.dumps(document, allow_nan=False))


def _report_failures(models: ModelSet) -> int:
    """Name the models that failed or did not converge, and return the exit status."""
    failed = [name for name, reason in models.failures.items() if reason not in LOSSES]
    failed += [fit.name for fit in models if not fit.converged]
    if failed:
        print_notice(f"failed or did not converge: {listing(failed)}.")
    reasons = list(models.failures.values())
    for loss in LOSSES:
        if loss in reasons:
            print_notice(f"{reasons.count(loss)} of {len(models)} models not fitted, because {loss}")
    return _MODEL_FAILED if failed or reasons else _DONE
