"""Fitting one model, or a set of them."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mrlik.data.encounters import Data
from mrlik.data.options import is_count
from mrlik.design.design import Design
from mrlik.engine.solution import Solution
from mrlik.engine.space import Space
from mrlik.engine.threads import one_blas_thread
from mrlik.errors import MrlikError, MrlikWarning, listing
from mrlik.families.model import Model
from mrlik.inference.criteria import check_chat, sample_size
from mrlik.inference.fit import Fit
from mrlik.inference.modelset import Failure, ModelSet, check_comparable
from mrlik.specs.checkpoints import Checkpoints
from mrlik.workers import run_each

if TYPE_CHECKING:
    from mrlik.engine.likelihood import Likelihood
    from mrlik.engine.solve import Start


def _prepared(design: Design) -> tuple[Likelihood, Start, np.ndarray]:
    """The likelihood, where to start, and the records that the model rules out."""
    from mrlik.engine.likelihood import Likelihood
    from mrlik.engine.solve import Start, impossible_histories

    histories = design.model.encode(design.data, design.study)
    likelihood = Likelihood(Space(design, histories), histories)
    start = Start.of(likelihood)
    return likelihood, start, impossible_histories(likelihood, start)


@one_blas_thread()
def solve_design(design: Design, starts: int | None = None, executor: Executor | None = None) -> Solution:
    likelihood, start, impossible = _prepared(design)
    if impossible.any():
        data = design.data
        raise MrlikError(
            f"{data._place(np.flatnonzero(impossible))}: the model, with its fixed values, "
            "gives these histories "
            f"probability 0 ({listing(dict.fromkeys(data.histories[impossible]), 4)}; "
            f"{data.freq @ impossible:g} animals). "
            "Correct the data or the model, or leave them out with --drop-impossible (drop_impossible=True)."
        )
    from mrlik.engine.missing import refuse_those_used
    from mrlik.engine.solve import solve

    solution = solve(likelihood, start, starts, executor)
    # A value too remote to matter at the generic point can matter where animals live longer.
    refuse_those_used(likelihood, solution.theta)
    return solution


def _without_impossible(designs: Sequence[Design], data: Data) -> Data:
    """Leave out of every model's data what any one of them rules out, so that they stay comparable."""
    impossible = np.any([_prepared(design)[2] for design in designs], axis=0)
    if not impossible.any():
        return data
    where = data._place(np.flatnonzero(impossible))
    note = (
        f"Left out {data.freq @ impossible:g} animals whose histories the "
        f"fixed values make impossible: {where}."
    )
    return data.select(~impossible)._replace(notes=(*data.notes, note))


def _check_starts(starts: int | None) -> None:
    if starts is not None and not (is_count(starts) and 1 <= starts <= 10_000):
        raise MrlikError(f"starts must be a whole number from 1 to 10,000, not {starts!r:.40}.")


def _sample_size(design: Design, n_eff: str | float | None) -> float:
    return sample_size(design, design.model.encode(design.data, design.study), n_eff)


def fit_model(
    model: Model,
    data: Data,
    *,
    drop_impossible: bool,
    n_eff: str | float | None,
    starts: int | None,
    executor: Executor | None,
) -> Fit:
    _check_starts(starts)
    design = model.design(data)
    if drop_impossible:
        design = model.design(_without_impossible([design], data))
    size = _sample_size(design, n_eff)
    fit = Fit(model.name, design, solve_design(design, starts, executor), size)
    if not fit.converged:
        warnings.warn(f'"{fit.name}" did not converge.', MrlikWarning, stacklevel=3)
    return fit


def _attempt(design: Design, starts: int | None, executor: Executor | None = None) -> Solution | str:
    try:
        return solve_design(design, starts, executor)
    except (MrlikError, np.linalg.LinAlgError, MemoryError) as error:
        return str(error) or type(error).__name__


def _laid_out(model: Model, data: Data) -> Design | str:
    try:
        return model.design(data)
    except MrlikError as error:
        return str(error)


def compare(
    models: Iterable[Model | Fit],
    data: Data | None = None,
    *,
    n_eff: str | float | None = None,
    chat: float | str | None = None,
    drop_impossible: bool = False,
    starts: int | None = None,
    executor: Executor | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
) -> ModelSet:
    """Fit models to `data`, and rank them with any fits among them. A model that fails stays in the table.

    The options are those of `Model.fit` and `ModelSet.with_chat`. With a folder of `checkpoints`, each
    model is saved as it finishes, and is not fitted again unless it or the data have changed.
    """
    items = [models] if isinstance(models, Model | Fit) else list(models)
    for item in items:
        if not isinstance(item, Model | Fit):
            raise MrlikError(f"compare takes models and fits, not a {type(item).__name__}.")
    unfitted = {number: item for number, item in enumerate(items) if isinstance(item, Model)}
    if unfitted and data is None:
        raise MrlikError("compare needs data to fit the models to.")
    designs = {number: _laid_out(model, data) for number, model in unfitted.items() if data is not None}
    fits = {number: item for number, item in enumerate(items) if isinstance(item, Fit)}
    return fit_designs(
        items,
        designs | fits,
        n_eff=n_eff,
        chat=chat,
        drop_impossible=drop_impossible,
        starts=starts,
        executor=executor,
        checkpoints=checkpoints,
    )


def fit_designs(
    items: Sequence[Model | Fit],
    states: dict[int, Design | Fit | str],
    *,
    n_eff: str | float | None,
    chat: float | str | None,
    drop_impossible: bool,
    starts: int | None,
    executor: Executor | None,
    checkpoints: str | os.PathLike[str] | None,
) -> ModelSet:
    """`states` holds for each item its design, its fit, or the reason why it has neither."""
    _check_starts(starts)
    check_chat(chat)
    designs = {number: state for number, state in states.items() if isinstance(state, Design)}
    for design in designs.values():
        check_comparable(next(iter(designs.values())), design)
    if drop_impossible and designs:
        data = _without_impossible(list(designs.values()), next(iter(designs.values())).data)
        designs = {number: design.model.design(data) for number, design in designs.items()}
    sizes = {number: _sample_size(design, n_eff) for number, design in designs.items()}
    solutions = _solutions(designs, starts, executor, Checkpoints(checkpoints, starts))

    entries: list[Fit | Failure] = []
    for number, (item, name) in enumerate(zip(items, _distinct_names(items), strict=True)):
        outcome = solutions.get(number, states[number])
        if isinstance(item, Fit):
            fit = item if n_eff is None else item.with_n_eff(n_eff)
            entries.append(fit._changed(name=name, chat=fit.chat if chat is None else 1.0))
        elif isinstance(outcome, Solution):
            entries.append(Fit(name, designs[number], outcome, sizes[number]))
        else:
            entries.append(Failure(name, item, str(outcome)))
    models = ModelSet(tuple(entries))
    if unsound := [entry.name for entry in entries if not getattr(entry, "converged", False)]:
        warnings.warn(f"Failed or did not converge: {listing(unsound)}.", MrlikWarning, stacklevel=3)
    return models if chat is None else models.with_chat(chat, executor=executor)


def _solutions(
    designs: dict[int, Design], starts: int | None, executor: Executor | None, checkpoints: Checkpoints
) -> dict[int, Solution | str]:
    solutions: dict[int, Solution | str] = {
        number: saved for number, design in designs.items() if (saved := checkpoints.find(design))
    }
    waiting = [number for number in designs if number not in solutions]
    # A lone model has the workers for its restarts instead.
    inner, outer = (executor, None) if len(waiting) == 1 else (None, executor)
    work = partial(_attempt, starts=starts, executor=inner)
    for position, outcome in run_each(work, [designs[number] for number in waiting], outer, "models"):
        solutions[waiting[position]] = outcome
        if isinstance(outcome, Solution):
            checkpoints.keep(designs[waiting[position]], outcome)
    return solutions


def _distinct_names(items: Sequence[Model | Fit]) -> list[str]:
    names: dict[str, None] = {}
    for item in items:
        name, copy = item.name, 1
        while name in names:
            name = f"{item.name} #{(copy := copy + 1)}"
        names[name] = None
    return list(names)
