"""What each command does. Every function returns the exit status."""

from __future__ import annotations

import json
import sys
import tomllib
from argparse import Namespace
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

from mrlik.api.modelset import ModelSet
from mrlik.checks import ucare
from mrlik.data.encounters import Data
from mrlik.data.tables.text import read_text
from mrlik.data.write import csv_text
from mrlik.decks.write import deck_text
from mrlik.errors import MrlikError, at, listing, unknown
from mrlik.estimates.criteria import check_live_and_open
from mrlik.estimates.printout import results_text
from mrlik.files import check_not_input, write_atomically
from mrlik.report import folder, json_output
from mrlik.specs.spec import Spec, is_deck, is_toml_spec, load_spec
from mrlik.specs.toml_spec import read_data
from mrlik.workers import open_executor


def _spec(options: Namespace) -> Spec:
    spec = load_spec(options.file)
    if not spec.models:
        raise MrlikError(f"{options.file} declares no model. Add a [[model]] or a [[grid]].")
    if options.model is not None:
        named = {str(number): model for number, model in enumerate(spec.models, 1)} | {
            m.name: m for m in spec.models
        }
        if options.model not in named:
            raise MrlikError(f"--model: {unknown('model', options.model, named)}")
        if sum(model.name == options.model for model in spec.models) > 1:
            raise MrlikError(
                f'--model: several models are called "{options.model}". Give its number, from 1.'
            )
        spec = replace(spec, models=(named[options.model],))
    return spec


def _run(spec: Spec, options: Namespace, executor: Executor | None, **settings: Any) -> ModelSet:
    return spec.run(
        drop_impossible=options.drop_impossible, starts=options.starts, executor=executor, **settings
    )


def _print_json(document: dict[str, Any]) -> None:
    print(json.dumps(document, allow_nan=False))


def _status(models: ModelSet) -> int:
    unsound = [*models.failures, *(fit.name for fit in models if not fit.converged)]
    if unsound:
        print(f"mrlik: failed or did not converge: {listing(unsound)}.", file=sys.stderr)
    return int(bool(unsound))


def fit(options: Namespace) -> int:

    spec = _spec(options)
    out = None if options.out is None else Path(options.out)
    if out:
        folder.check_folder(out, spec)
    with open_executor(options.jobs, options.scheduler) as executor:
        models = _run(
            spec,
            options,
            executor,
            n_eff=options.n_eff,
            chat=options.chat,
            checkpoints=out and out / "checkpoints",
        )
        best = min(models, key=lambda one: one.aicc)
        profile = best.profile(executor=executor) if options.profile and best.converged else None
    if out:
        folder.write_folder(out, spec, models, profile)
    if options.json:
        _print_json(
            json_output.modelset_json(models)
            | ({} if profile is None else {"profile": json_output.records(profile)})
        )
    else:
        print(results_text(models.record, models.record.results if options.all else [best.record], profile))
    return _status(models)


def show(options: Namespace) -> int:
    spec = _spec(options)
    print("\n\n".join([repr(spec.data), *map(repr, spec.designs)]))
    return 0


def _deliver(text: str, options: Namespace, data: Data) -> None:
    if options.out is None:
        sys.stdout.write(text)
    else:
        write_atomically(options.out, text, inputs=data.files)


def export(options: Namespace) -> int:

    spec = _spec(options)
    if len(spec.models) > 1:
        names = listing(f'{number} "{model.name}"' for number, model in enumerate(spec.models, 1))
        raise MrlikError(f"a deck holds one model. Choose it with --model: {names}.")
    _deliver(deck_text(spec.designs[0]), options, spec.data)
    return 0


def simulate(options: Namespace) -> int:

    spec = _spec(options)
    if options.out is not None:
        check_not_input(Path(options.out), spec.data.files)
    with open_executor(options.jobs, options.scheduler) as executor:
        models = _run(spec, options, executor, chat=1.0)
    data = models.best.expected() if options.expected else models.best.simulate(seed=options.seed)
    if options.out is None:
        sys.stdout.write(csv_text(data.to_frame()))
    else:
        data.write(options.out)
    print(f'mrlik: data from "{models.best.name}".', file=sys.stderr)
    return _status(models)


def _data(options: Namespace) -> Data:
    """The data of a spec or deck, or of a data file read with the --read options."""

    try:
        text = read_text(options.file)
    except MrlikError:  # a workbook, or a file that needs an option: its reader will say
        text = ""
    if not (is_deck(text) or is_toml_spec(text)):
        return read_data(dict(map(_setting, options.read)) | {"file": options.file}, Path(), "--read")
    if options.read:
        raise MrlikError(f"--read is for data files; {options.file} says how to read its own data.")
    spec = load_spec(options.file)
    for model in spec.models[:1]:
        with at(options.file):
            check_live_and_open(model, spec.data)
    return spec.data


def _setting(text: str) -> tuple[str, Any]:
    key, _, value = text.partition("=")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), [word.strip() for word in value.split(",")] if key.strip() in (
            "groups",
            "covariates",
        ) else value


def gof(options: Namespace) -> int:

    tests = ucare.gof(_data(options))
    if options.json:
        _print_json(tests.to_dict())
    else:
        print(tests)
    return 0


def jolly(options: Namespace) -> int:
    from mrlik.analyses.jolly import analyse

    analysis = analyse(_data(options))
    if options.json:
        _print_json(analysis.to_dict())
    else:
        print(analysis)
    return int(not analysis.converged)
