"""Saving and loading fits and model sets, as versioned JSON."""

from __future__ import annotations

import json
import os
from typing import Any

from mrlik._version import __version__
from mrlik.data.encounters import Data
from mrlik.data.text import read_text
from mrlik.design.declarations import at
from mrlik.errors import MrlikError
from mrlik.files import write_atomically
from mrlik.inference.fit import Fit
from mrlik.inference.modelset import Failure, ModelSet
from mrlik.specs import stored


def save(result: Fit | ModelSet, path: str | os.PathLike[str]) -> None:
    entries = result._entries if isinstance(result, ModelSet) else (result,)
    tables = list(dict.fromkeys(entry.data for entry in entries if isinstance(entry, Fit)))
    document = {
        "format": stored.FORMAT,
        "kind": "mrlik model set" if isinstance(result, ModelSet) else "mrlik fit",
        "version": __version__,
        "notes": result._notes if isinstance(result, ModelSet) else [],
        "data": [stored.data_to_json(data) for data in tables],
        "models": [_entry_to_json(entry, tables) for entry in entries],
    }
    write_atomically(
        path, json.dumps(document, allow_nan=False) + "\n", inputs=[f for data in tables for f in data.files]
    )


def _entry_to_json(entry: Fit | Failure, tables: list[Data]) -> dict[str, Any]:
    head = {"name": entry.name, **stored.model_to_json(entry.model)}
    if isinstance(entry, Failure):
        return head | {"error": entry.reason}
    return head | {
        "data": tables.index(entry.data),
        "n_eff": entry.n_eff,
        "chat": entry.chat,
        "npar": entry._npar,
        "beta_names": entry.design.beta_names,
        "solution": stored.solution_to_json(entry._solution),
    }


def load(path: str | os.PathLike[str]) -> Fit | ModelSet:
    """Open what `Fit.save` or `ModelSet.save` wrote. Nothing is refitted."""
    text = read_text(path)
    with at(os.fspath(path)):
        try:
            return _from_json(json.loads(text))
        except MrlikError:
            raise
        except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError) as error:
            raise MrlikError(
                f"this is not a whole saved fit or model set ({type(error).__name__}: {error})."
            ) from None


def _from_json(document: dict[str, Any]) -> Fit | ModelSet:
    if document.get("kind") not in ("mrlik fit", "mrlik model set"):
        raise MrlikError("this was not written by save(), or as the models.json of `mrlik fit --out`.")
    if document["format"] != stored.FORMAT:
        raise MrlikError(
            f"its format is {document['format']}, and this mrlik reads {stored.FORMAT}. Upgrade mrlik."
        )
    tables = [stored.data_from_json(data) for data in document["data"]]
    entries = tuple(_entry_from_json(entry, tables) for entry in document["models"])
    models = ModelSet(entries, tuple(document["notes"]))
    return models if document["kind"] == "mrlik model set" else models[0]


def _entry_from_json(entry: dict[str, Any], tables: list[Data]) -> Fit | Failure:
    model = stored.model_from_json(entry)
    if "error" in entry:
        return Failure(entry["name"], model, entry["error"])
    design, solution = model.design(tables[entry["data"]]), stored.solution_from_json(entry["solution"])
    if design.beta_names != entry["beta_names"] or len(solution.basis) != len(design.beta_names):
        raise MrlikError(f'the betas saved for "{entry["name"]}" are not those of its declaration.')
    return Fit(entry["name"], design, solution, float(entry["n_eff"]), float(entry["chat"]), entry["npar"])
