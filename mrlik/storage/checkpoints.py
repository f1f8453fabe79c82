"""Keeping each model's solution as it finishes, so that a long run can be resumed."""

from __future__ import annotations

import hashlib
import json
import os
from pathlib import Path

import numpy as np

from mrlik.data.encounters import Data
from mrlik.design.design import Design
from mrlik.engine.solution import Solution
from mrlik.errors import MrlikError
from mrlik.files import write_atomically
from mrlik.storage.stored import data_to_json, model_to_json, solution_from_json, solution_to_json
from mrlik.version import __version__


class Checkpoints:
    """A file's name is a digest of all that its solution depends on. Without a folder nothing is kept."""

    def __init__(self, folder: str | os.PathLike[str] | None, starts: int | None) -> None:
        self.folder, self.starts = None if folder is None else Path(folder), starts
        self._digests: dict[Data, str] = {}
        try:
            if self.folder:
                self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise MrlikError(f"{self.folder}: cannot make the folder ({error.strerror}).") from None

    def _path(self, folder: Path, design: Design) -> Path:
        if design.data not in self._digests:
            self._digests[design.data] = _digest(data_to_json(design.data) | {"source": None, "notes": None})
        model = model_to_json(design.model)
        model["arguments"] |= {"name": None, "npar": None}
        return folder / f"{_digest([__version__, self._digests[design.data], model, self.starts])}.json"

    def find(self, design: Design) -> Solution | None:
        if self.folder is None:
            return None
        try:
            solution = solution_from_json(json.loads(self._path(self.folder, design).read_bytes()))
        except (OSError, ValueError, KeyError, TypeError):  # absent or damaged: fit it again
            return None
        return (
            solution
            if len(solution.basis) == len(design.beta_names) and np.isfinite(solution.theta).all()
            else None
        )

    def keep(self, design: Design, solution: Solution) -> None:
        if self.folder:
            write_atomically(self._path(self.folder, design), json.dumps(solution_to_json(solution)))


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]
