"""What each command does. A command takes the flags that `cli` parsed, and returns the exit status.

What only one command or flag needs is imported there, so that the others start sooner.
"""

from __future__ import annotations

import json
import sys
import tomllib
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from mrlik.api.model import Model
from mrlik.api.modelset import ModelSet
from mrlik.checks.applicable import check_live_and_open
from mrlik.data.encounters import Data
from mrlik.data.tables.text import read_text
from mrlik.errors import MrlikError, at, listing, unknown
from mrlik.estimates.printout import results_text
from mrlik.files import check_not_input, write_atomically
from mrlik.specs.data_table import read_data
from mrlik.specs.spec import Spec, is_deck, is_toml_spec, load_spec
from mrlik.workers import open_executor

_DONE = 0
_MODEL_FAILED = 1
_LIST_KEYS = ("groups", "covariates")
"""The keys of --read that take names separated by commas."""


def fit(options: Namespace) -> int:
    spec = _with_intervals(_spec(options), options)
    out, checkpoints = None, None
    if options.out is not None:
        from mrlik.report import folder

        out = Path(options.out)
        checkpoints = out / "checkpoints"
        folder.check_folder(out, spec)
    with open_executor(options.jobs, options.scheduler) as executor:
        models = spec.run(
            n_eff=options.n_eff,
            chat=options.chat,
            drop_impossible=options.drop_impossible,
            starts=options.starts,
            executor=executor,
            checkpoints=checkpoints,
        )
        best = min(models, key=lambda one: one.aicc)
        profile = None
        if options.profile and best.converged:
            profile = best.profile(level=best.record.confidence.level, executor=executor)
    if out is not None:
        folder.write_folder(out, spec, models, profile)
    if options.json:
        from mrlik.report.json_output import results_json

        _print_json(results_json(models, profile))
    else:
        detailed = models.record.results if options.all else [best.record]
        print(results_text(models.record, detailed, profile))
    return _report_failures(models)


def show(options: Namespace) -> int:
    spec = _spec(options)
    print("\n\n".join(repr(part) for part in (spec.data, *spec.designs)))
    return _DONE


def export(options: Namespace) -> int:
    from mrlik.decks.write import deck_text

    spec = _spec(options)
    if len(spec.models) > 1:
        names = listing(f'{number} "{model.name}"' for number, model in enumerate(spec.models, 1))
        raise MrlikError(f"a deck holds one model. Choose it with --model: {names}.")
    text = deck_text(spec.designs[0])
    if options.out is None:
        sys.stdout.write(text)
    else:
        write_atomically(options.out, text, inputs=spec.data.files)
    return _DONE


def simulate(options: Namespace) -> int:
    from mrlik.data.write import csv_text

    spec = _spec(options)
    if options.out is not None:
        check_not_input(Path(options.out), spec.data.files)
    with open_executor(options.jobs, options.scheduler) as executor:
        models = spec.run(
            chat=1.0, drop_impossible=options.drop_impossible, starts=options.starts, executor=executor
        )
    data = models.best.expected() if options.expected else models.best.simulate(seed=options.seed)
    if options.out is None:
        sys.stdout.write(csv_text(data.to_frame()))
    else:
        data.write(options.out)
    print(f'mrlik: data from "{models.best.name}".', file=sys.stderr)
    return _report_failures(models)


def gof(options: Namespace) -> int:
    from mrlik.checks import ucare

    tests = ucare.gof(_data(options))
    if options.json:
        _print_json(tests.to_dict())
    else:
        print(tests)
    return _DONE


def jolly(options: Namespace) -> int:
    from mrlik.analyses.jolly import analyse

    analysis = analyse(_data(options))
    if options.json:
        _print_json(analysis.to_dict())
    else:
        print(analysis)
    return _DONE if analysis.converged else _MODEL_FAILED


def _spec(options: Namespace) -> Spec:
    """The spec or deck, with only the model that --model names."""
    spec = load_spec(options.file)
    if not spec.models:
        raise MrlikError(f"{options.file} declares no model. Add a [[model]] or a [[grid]].")
    if options.model is None:
        return spec
    return replace(spec, models=(_chosen_model(spec, options.model),))


def _with_intervals(spec: Spec, options: Namespace) -> Spec:
    """The flags override the spec."""
    given = {key: value for key in ("ci", "level") if (value := getattr(options, key)) is not None}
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
    """One KEY=VALUE of --read. The value is as in TOML, but text needs no quotes."""
    key, _, value = text.partition("=")
    key = key.strip()
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        if key in _LIST_KEYS:
            return key, [word.strip() for word in value.split(",")]
        return key, value


def _print_json(document: Mapping[str, object]) -> None:
    print(json.dumps(document, allow_nan=False))


def _report_failures(models: ModelSet) -> int:
    """Name the models that failed or did not converge, and return the exit status."""
    failed = [*models.failures, *(fit.name for fit in models if not fit.converged)]
    if not failed:
        return _DONE
    print(f"mrlik: failed or did not converge: {listing(failed)}.", file=sys.stderr)
    return _MODEL_FAILED
