"""Histories as blocks that a kernel can take, and the way back from its terms to each history."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mrlik.engine.blocks import Block
from mrlik.engine.shapes import Shape


class Readout(NamedTuple):
    """Terms are numbered through a block's tables, each flattened, and then on through the next block's."""

    row: np.ndarray
    """[history]: the row that it shares with its equals."""
    terms: csr_array
    """[row, term]: 1 for those that add up to the row's log likelihood."""
    capture: np.ndarray
    """[row]: where its chance of capture is among all the blocks' `seen`, if it has one."""


@dataclass(frozen=True, eq=False)
class Packed:
    shape: Shape
    blocks: list[Block]
    readout: Readout | None
    """Only where the histories were not pooled."""
