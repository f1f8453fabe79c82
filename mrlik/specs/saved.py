"""Opening the fits and model sets that `storage.save` wrote."""

from __future__ import annotations

import json
import os
from typing import Any

from mrlik.api.fit import Fit
from mrlik.api.modelset import ModelSet
from mrlik.data.encounters import Data
from mrlik.data.tables.text import read_text
from mrlik.errors import MrlikError, at, unknown, warn
from mrlik.estimates.confidence import DEFAULT_CONFIDENCE
from mrlik.estimates.criteria import AICC
from mrlik.estimates.ranking import Failure, Ranking
from mrlik.estimates.result import Result
from mrlik.families import FAMILIES, Model
from mrlik.specs import migration
from mrlik.specs.migration import Saved
from mrlik.storage import stored
from mrlik.storage.save import MODEL_SET, ONE_FIT
from mrlik.storage.schema import check_document
from mrlik.version import __version__

_SIGNS_OF_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError)
"""What Python raises on JSON that is cut short, or whose values are sound but do not go together."""


def load(path: str | os.PathLike[str]) -> Fit | ModelSet:
    """Open what `Fit.save` or `ModelSet.save` wrote.

    Nothing is refitted, unless an earlier release saved a model that it had laid out wrongly. A warning
    then says so, and so do that fit's own warnings.

    Args:
        path: The saved file, or the models.json that `mrlik fit --out` writes. It cannot run code.

    Returns:
        A `Fit` or a `ModelSet`, whichever was saved, with its data.

    Examples:
        >>> import mrlik as mr, pathlib, tempfile
        >>> fit = mr.CJS(phi="~ new").fit(mr.datasets.load("gull"))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "gull.json")
        ...     fit.save(path)
        ...     again = mr.load(path)
        >>> again.name, again.aicc == fit.aicc
        ('phi(new)', True)
    """
    text = read_text(path)
    with at(os.fspath(path)):
        try:
            return _from_json(json.loads(text))
        except MrlikError:
            raise
        except _SIGNS_OF_DAMAGE as error:
            raise MrlikError(
                f"this is not a whole saved fit or model set ({type(error).__name__}: {error})."
            ) from None


def _from_json(document: dict[str, Any]) -> Fit | ModelSet:
    _check_format(document)
    check_document(document)
    version = document["version"]
    saved = _read_entries(document, version)
    entries = [_opened(one, version) for one in saved]
    if len(saved) == 1 and isinstance(saved[0], Saved) and isinstance(entries[0], Failure):
        entries = [migration.on_complete_records(saved[0], version) or entries[0]]
    ranking = Ranking(tuple(entries), tuple(document["notes"]), document.get("criterion", AICC))
    for before, after in zip(saved, entries, strict=True):
        for change in _changes(before, after):
            warn(f'"{after.name}": {change}')
    return ModelSet(ranking) if document["kind"] == MODEL_SET else Fit(ranking.find(0))


def _check_format(document: dict[str, Any]) -> None:
    if not isinstance(document, dict) or document.get("kind") not in (ONE_FIT, MODEL_SET):
        raise MrlikError("this was not written by save(), or as the models.json of `mrlik fit --out`.")
    if document["format"] != stored.FORMAT:
        raise MrlikError(
            f"its format is {document['format']}, and this mrlik reads {stored.FORMAT}. Upgrade mrlik."
        )


def _read_entries(document: dict[str, Any], version: str) -> list[Saved | Failure]:
    """A file holds each data set once, and a model refers to its own by number."""
    written = document["models"]
    data_sets = [stored.data_from_json(data) for data in document["data"]]
    declared = [(entry, _model_from_json(entry)) for entry in written]
    for number, data in enumerate(data_sets):
        its_models = [model for entry, model in declared if entry.get("data") == number]
        data_sets[number] = migration.migrated_data(data, its_models, version)
    return [_read_entry(entry, model, data_sets) for entry, model in declared]


def _model_from_json(entry: dict[str, Any]) -> Model:
    if entry["family"] not in FAMILIES:
        problem = unknown("family", entry["family"], FAMILIES)
        raise MrlikError(f"{problem} If it is your own, import its module first.")
    with at(f'the arguments of "{entry["name"]}"'):
        return FAMILIES[entry["family"]](**entry["arguments"])


def _read_entry(entry: dict[str, Any], model: Model, data_sets: list[Data]) -> Saved | Failure:
    if "error" in entry:
        return Failure(entry["name"], model, entry["error"])
    return Saved(
        name=entry["name"],
        model=model,
        data=data_sets[entry["data"]],
        beta_names=entry["beta_names"],
        solution=stored.solution_from_json(entry["solution"]),
        n_eff=float(entry["n_eff"]),
        chat=float(entry["chat"]),
        npar=entry["npar"],
        notes=tuple(entry.get("notes", ())),
        stated_means={name: float(mean) for name, mean in entry.get("stated_means", {}).items()},
        confidence=DEFAULT_CONFIDENCE.changed(entry.get("ci"), entry.get("level")),
    )


def _opened(saved: Saved | Failure, version: str) -> Result | Failure:
    if isinstance(saved, Failure):
        return saved
    if version != __version__:
        return migration.migrated_fit(saved, version)
    design = saved.model.design(saved.data)
    if design.beta_names != saved.beta_names or len(saved.solution.basis) != len(design.beta_names):
        raise MrlikError(f'the betas saved for "{saved.name}" are not those of its declaration.')
    if saved.solution.n_random_terms != len(design.random_terms):
        raise MrlikError(f'the random effects saved for "{saved.name}" are not those of its declaration.')
    return saved.on(design)


def _changes(before: Saved | Failure, after: Result | Failure) -> tuple[str, ...]:
    """What opening did to a model, in words for a warning."""
    if isinstance(before, Failure):
        return ()
    if isinstance(after, Failure):
        return (after.reason,)
    return after.notes[len(before.notes) :]
