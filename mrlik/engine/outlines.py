"""Reading the structure of a family's chain, once for each timetable."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from mrlik.arrays import Array, jax
from mrlik.chains.chain import FullChain
from mrlik.chains.outline import Outline
from mrlik.chains.sparse import SparseChain
from mrlik.engine.compiled import compiled
from mrlik.engine.compiler import Effort
from mrlik.engine.entries import Entries
from mrlik.engine.program import Program, Sources
from mrlik.engine.structure import ChainForm

_MOST_KEPT = 16


@lru_cache(_MOST_KEPT)
def _program(form: ChainForm) -> Program:
    return Program(form.chain, {parameter.name: parameter.cells.shape for parameter in form.parameters})


def two_random_chains(form: ChainForm) -> tuple[FullChain[Array], FullChain[Array]]:
    return _program(form).at_random(seed=1), _program(form).at_random(seed=2)


def sources(form: ChainForm) -> Sources:
    return _program(form).sources()


@lru_cache(_MOST_KEPT)
def outline_of(form: ChainForm) -> Outline:
    return Outline(*jax.tree.map(np.asarray, compiled(two_random_chains, form, (), Effort.LEAST)()))


def sparse_chain(form: ChainForm, cells: Callable[[str, np.ndarray], Array]) -> SparseChain:
    """For a kernel that is being traced. `cells` gives some of a parameter's, by their flat positions."""
    found = jax.tree.map(np.asarray, compiled(sources, form, (), Effort.LEAST)())
    entries = Entries(_program(form), found, cells)
    return SparseChain(outline_of(form), entries.names, entries.read, form.capture_windows)
