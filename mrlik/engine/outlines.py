"""Reading the structure of a family's chain, once for each timetable."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from mrlik.arrays import Array, jax
from mrlik.chains.outline import Outline
from mrlik.chains.sparse import SparseChain
from mrlik.engine.compiled import compiled
from mrlik.engine.compiler import Effort
from mrlik.engine.entries import Entries
from mrlik.engine.program import Program, Sources
from mrlik.engine.structure import ChainForm
from mrlik.engine.trials import Trials, trials

_MOST_KEPT = 16


@lru_cache(_MOST_KEPT)
def _program(form: ChainForm) -> Program:
    return Program(form.chain, {parameter.name: parameter.cells.shape for parameter in form.parameters})


def two_random_chains(form: ChainForm) -> Trials:
    return trials(_program(form))


def sources(form: ChainForm) -> Sources:
    return _program(form).sources()


@lru_cache(_MOST_KEPT)
def trials_of(form: ChainForm) -> Trials:
    return jax.tree.map(np.asarray, compiled(two_random_chains, form, (), Effort.LEAST)())


@lru_cache(_MOST_KEPT)
def outline_of(form: ChainForm) -> Outline:
    return Outline(trials_of(form).one, trials_of(form).another)


def sparse_chain(form: ChainForm, cells: Callable[[str, np.ndarray], Array]) -> SparseChain:
    """For a kernel that is being traced. `cells` gives some of a parameter's, by their flat positions."""
    found = jax.tree.map(np.asarray, compiled(sources, form, (), Effort.LEAST)())
    entries = Entries(_program(form), found, cells)
    return SparseChain(outline_of(form), entries.names, entries.read, form.capture_windows)
