"""Simulating animals' lives and encounters, and writing them as a study that `mrlik fit` can read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

EVENNESS_OF_MOVES = 8
"""The Dirichlet parameter of the destinations. At this size no move is so rare that its estimate is 0."""


@dataclass(frozen=True)
class Study:
    family: str
    columns: Mapping[str, Sequence[str] | np.ndarray]
    models: str
    """The [[model]] or [[grid]] table of the spec."""
    data_options: str = ""
    """More lines for its [data] table."""

    def write(self, folder: Path, name: str) -> Path:
        """Write NAME.csv and NAME.toml, and return the path of the spec."""
        folder.mkdir(parents=True, exist_ok=True)
        rows = [list(self.columns), *zip(*self.columns.values(), strict=True)]
        (folder / f"{name}.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        spec = folder / f"{name}.toml"
        spec.write_text(
            f'format = 1\nfamily = "{self.family}"\n\n'
            f'[data]\nfile = "{name}.csv"\n{self.data_options}\n\n{self.models}\n'
        )
        return spec


def expit(x: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-x))


def alive(rng: np.random.Generator, first: np.ndarray, occasions: int, survival: np.ndarray) -> np.ndarray:
    """[animal, occasion], from each animal's `first` occasion and its own constant `survival`."""
    occasion, first_dead = np.arange(occasions), first + rng.geometric(1 - survival)
    return (occasion >= first[:, None]) & (occasion < first_dead[:, None])


def walk(rng: np.random.Generator, n: int, occasions: int, states: int, stay: float) -> np.ndarray:
    """[animal, occasion]: its state. It keeps that with probability `stay`, and otherwise draws one anew."""
    destinations = rng.dirichlet(np.full(states, EVENNESS_OF_MOVES), states)
    cumulative = np.cumsum(destinations * (1 - stay) + stay * np.eye(states), axis=1)
    path = [rng.integers(0, states, n)]
    for _ in range(occasions - 1):
        path.append((rng.random(n)[:, None] > cumulative[path[-1]]).sum(axis=1).clip(max=states - 1))
    return np.stack(path, axis=1)


def recaptured(
    rng: np.random.Generator, n: int, occasions: int, survival: float | np.ndarray, p: float
) -> np.ndarray:
    """[animal, occasion]: the captures of animals that are marked evenly through the study."""
    first = rng.integers(0, occasions - 1, n)
    seen = alive(rng, first, occasions, np.broadcast_to(survival, n)) & (rng.random((n, occasions)) < p)
    seen[np.arange(n), first] = True
    return seen


def in_pairs(live: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """[animal, 2 x occasion]: MARK's LDLD format."""
    return np.stack([live, dead], axis=2).reshape(len(live), -1)


def as_text(events: np.ndarray, codes: str = "01") -> list[str]:
    """The history of each row of [animal, occasion]."""
    return ["".join(row) for row in np.array(list(codes))[events.astype(int)]]
