"""Keeping each model's solution as it finishes, so that a long run can be resumed."""

from __future__ import annotations

import hashlib
import json
import os
from pathlib import Path

from mrlik.data.encounters import Data
from mrlik.design.design import Design
from mrlik.design.family import is_as_its_family
from mrlik.engine.solution import Solution
from mrlik.errors import MrlikError
from mrlik.files import write_atomically
from mrlik.storage.stored import data_to_json, model_to_json, solution_from_json, solution_to_json
from mrlik.version import __version__

_DIGEST_LENGTH = 32


class Checkpoints:
    """A file's name is a digest of all that its solution depends on. Without a folder nothing is kept."""

    def __init__(self, folder: str | os.PathLike[str] | None, starts: int | None) -> None:
        self.folder = None if folder is None else Path(folder)
        self.starts = starts
        self._data_digests: dict[Data, str] = {}
        if self.folder is not None:
            _make_folder(self.folder)

    def find(self, design: Design) -> Solution | None:
        """The solution that was kept for this design, if it is whole."""
        if self.folder is None or not is_as_its_family(design.model):
            return None
        try:
            stored = json.loads((self.folder / self._file_name(design)).read_bytes())
            _check(stored, design)
        except (OSError, ValueError, RecursionError):  # absent or damaged: fit it again
            return None
        solution = solution_from_json(stored)
        return solution if solution.n_random_terms == len(design.random_terms) else None

    def keep(self, design: Design, solution: Solution) -> None:
        # A subclass that goes by its parent's name would have its parent's file.
        if self.folder is not None and is_as_its_family(design.model):
            write_atomically(self.folder / self._file_name(design), json.dumps(solution_to_json(solution)))

    def _file_name(self, design: Design) -> str:
        """Names, notes and a stated parameter count are blanked, because they change no solution."""
        data = design.data
        if data not in self._data_digests:
            self._data_digests[data] = _digest(data_to_json(data) | {"source": None, "notes": None})
        model = model_to_json(design.model)
        model["arguments"] |= {"name": None, "npar": None}
        return f"{_digest([__version__, self._data_digests[data], model, self.starts])}.json"


def _check(stored: object, design: Design) -> None:
    from mrlik.storage.schema import check_solution  # here, because only a resumed run needs them
    from mrlik.storage.values import Value

    check_solution(Value(stored), len(design.beta_names))


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise MrlikError(f"{folder}: cannot make the folder ({error.strerror}).") from None


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:_DIGEST_LENGTH]
