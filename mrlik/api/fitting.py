"""Fitting one model or a set of them, from plain settings to plain records."""

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, cast

import numpy as np

from mrlik.checks.overdispersion import with_overdispersion
from mrlik.data.encounters import Data
from mrlik.data.options import is_count
from mrlik.design.design import Design
from mrlik.design.family import Family
from mrlik.engine.run import checked_likelihood, impossible_records, solve_design
from mrlik.engine.solution import Solution
from mrlik.engine.traceable import LogLikelihood
from mrlik.errors import MrlikError, listing, warn
from mrlik.estimates.confidence import DEFAULT_CONFIDENCE
from mrlik.estimates.criteria import AICC, check_chat, checked_criterion, over_groups, sample_size
from mrlik.estimates.ranking import Failure, Ranking, check_comparable
from mrlik.estimates.result import Result
from mrlik.storage.checkpoints import Checkpoints
from mrlik.workers import LOSSES, WorkLostError, run_each

_MOST_STARTS_ASKED = 10_000

Entry = Design | Result | Failure
"""A member of a model set: still to be fitted, fitted already, or not even laid out."""


class Fittable(Family, Protocol):
    """A `Model`, which this file is below. A subclass may add checks of its own to `design`."""

    def design(self, data: Data) -> Design: ...


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `mrlik.compare`, which describes them, and a spec's further keys."""

    n_eff: str | float | None = None
    chat: float | str | None = None
    drop_impossible: bool = False
    starts: int | None = None
    executor: Executor | None = None
    checkpoints: str | os.PathLike[str] | None = None
    ci: str | None = None
    level: float | None = None
    criterion: str = AICC

    def check(self) -> None:
        if self.starts is not None and not (is_count(self.starts) and 1 <= self.starts <= _MOST_STARTS_ASKED):
            raise MrlikError(
                f"starts must be a whole number from 1 to {_MOST_STARTS_ASKED:,}, not {self.starts!r:.40}."
            )
        check_chat(self.chat)
        checked_criterion(self.criterion)
        DEFAULT_CONFIDENCE.changed(self.ci, self.level)


def fit_model(model: Fittable, data: Data, settings: Settings) -> Result:
    """One model, whose failure is an error."""
    settings.check()
    result = fit_design(laid_out(model, data, settings.drop_impossible), settings)
    if not result.converged:
        warn(f'"{result.name}" did not converge.')
    return result


def laid_out(model: Fittable, data: Data, drop_impossible: bool) -> Design:
    design = model.design(data)
    return model.design(_without_impossible([design])) if drop_impossible else design


def fit_design(design: Design, settings: Settings) -> Result:
    n_eff = sample_size(design, design.encode(), settings.n_eff)
    return Result(design, solve_design(design, settings.starts, settings.executor), design.model.name, n_eff)


def traceable_likelihood(model: Fittable, data: Data, drop_impossible: bool) -> LogLikelihood:
    design = laid_out(model, data, drop_impossible)
    likelihood = checked_likelihood(design)
    constant = over_groups(model.extras.conventions.constant, design, likelihood.histories)
    return LogLikelihood(likelihood, constant)


def try_to_lay_out(model: Fittable, data: Data) -> Design | Failure:
    try:
        return model.design(data)
    except MrlikError as error:
        return Failure(model.name, model, str(error))


def fit_and_rank(entries: Sequence[Entry], settings: Settings) -> Ranking:
    """A set of models, in which one that fails is kept with its reason."""
    settings.check()
    designs = {number: entry for number, entry in enumerate(entries) if isinstance(entry, Design)}
    fitted = _fit_designs(designs, settings)
    outcomes = [
        fitted[number] if isinstance(entry, Design) else _under(settings, entry)
        for number, entry in enumerate(entries)
    ]
    _raise_if_all_was_lost(outcomes)
    outcomes = _with_one_sample_size(outcomes)
    ranking = Ranking(tuple(_with_distinct_names(outcomes)), criterion=checked_criterion(settings.criterion))
    ranking = ranking.with_ci(settings.ci, settings.level)
    if unsound := [one.name for one in ranking.entries if isinstance(one, Failure) or not one.converged]:
        warn(f"Failed or did not converge: {listing(unsound)}.")
    if settings.chat is None:
        return ranking
    try:
        return with_overdispersion(ranking, settings.chat, settings.executor)
    except WorkLostError as error:  # the fits must not go with the workers, nor be ranked without c-hat
        note = f"c-hat was estimated without the workers, because {error}"
    warn(note)
    ranking = with_overdispersion(ranking, settings.chat, None)
    return replace(ranking, notes=(*ranking.notes, note))


def _with_one_sample_size(outcomes: list[Result | Failure]) -> list[Result | Failure]:
    """MARK's own can differ among comparable models. Sizes that the user chose are left to be refused."""
    results = [one for one in outcomes if isinstance(one, Result)]
    least = min((one.n_eff for one in results), default=0)
    if np.allclose([one.n_eff for one in results], least) or any(
        one.n_eff != sample_size(one.design, one.histories, None) for one in results
    ):
        return outcomes
    note = f"MARK's sample sizes differ among the models of this set, so all have the least, {least:g}."
    return [
        replace(one, n_eff=least, notes=(*one.notes, note)) if isinstance(one, Result) else one
        for one in outcomes
    ]


def _raise_if_all_was_lost(outcomes: Sequence[Result | Failure]) -> None:
    """`Ranking` also refuses a set without a fit, but as bad input."""
    reasons = [outcome.reason for outcome in outcomes if isinstance(outcome, Failure)]
    losses = [reason for reason in reasons if reason in LOSSES]
    if losses and len(reasons) == len(outcomes):
        raise WorkLostError(losses[0])


def _fit_designs(designs: dict[int, Design], settings: Settings) -> dict[int, Result | Failure]:
    """All that can be refused for the whole set is refused before anything is fitted."""
    for design in designs.values():
        check_comparable(next(iter(designs.values())), design)
    if settings.drop_impossible and designs:
        data = _without_impossible(list(designs.values()))
        designs = {number: cast(Fittable, design.model).design(data) for number, design in designs.items()}
    n_eff = {number: sample_size(one, one.encode(), settings.n_eff) for number, one in designs.items()}
    outcomes: dict[int, Result | Failure] = {}
    for number, solution in _solutions(designs, settings).items():
        design, model = designs[number], designs[number].model
        if isinstance(solution, Solution):
            outcomes[number] = Result(design, solution, model.name, n_eff[number])
        else:
            outcomes[number] = Failure(model.name, model, solution)
    return outcomes


def _solutions(designs: dict[int, Design], settings: Settings) -> dict[int, Solution | str]:
    """Each design's solution, from its checkpoint if it has one; or the reason why there is none."""
    checkpoints = Checkpoints(settings.checkpoints, settings.starts)
    solutions: dict[int, Solution | str] = {
        number: saved for number, design in designs.items() if (saved := checkpoints.find(design))
    }
    waiting = [number for number in designs if number not in solutions]
    # A lone model has the workers for its restarts instead.
    for_starts, for_models = (settings.executor, None) if len(waiting) == 1 else (None, settings.executor)
    work = partial(_attempt, starts=settings.starts, executor=for_starts)
    tasks = [designs[number] for number in waiting]
    for position, outcome in run_each(work, tasks, for_models, "models", if_lost=str):
        solutions[waiting[position]] = outcome
        if isinstance(outcome, Solution):
            checkpoints.keep(designs[waiting[position]], outcome)
    return solutions


def _attempt(design: Design, starts: int | None, executor: Executor | None) -> Solution | str:
    try:
        return solve_design(design, starts, executor)
    except (MrlikError, np.linalg.LinAlgError, MemoryError) as error:
        return str(error) or type(error).__name__


def _without_impossible(designs: Sequence[Design]) -> Data:
    """Leave out of every model's data what any one of them rules out, so that they stay comparable."""
    data = designs[0].data
    impossible = np.any([impossible_records(design) for design in designs], axis=0)
    if not impossible.any():
        return data
    fault = designs[0].model.extras.history_format.why_impossible(data, impossible)
    cause = "are" if fault else "the fixed values make"
    note = (
        f"Left out {data.freq @ impossible:g} {data.kind} whose histories {cause} impossible: "
        f"{data.place_of(np.flatnonzero(impossible))}. {fault or ''}"
    ).rstrip()
    return replace(data.select(~impossible), notes=(*data.notes, note))


def _under(settings: Settings, entry: Result | Failure) -> Result | Failure:
    """An earlier fit takes the set's sample size, and drops its own c-hat if the set is to have one."""
    if isinstance(entry, Failure):
        return entry
    if settings.n_eff is not None:
        entry = entry.with_n_eff(settings.n_eff)
    return entry if settings.chat is None else entry.with_chat(1.0)


def _with_distinct_names(entries: Sequence[Result | Failure]) -> list[Result | Failure]:
    named: dict[str, Result | Failure] = {}
    for entry in entries:
        name, copy = entry.name, 1
        while name in named:
            copy += 1
            name = f"{entry.name} #{copy}"
        named[name] = entry.with_name(name) if isinstance(entry, Result) else replace(entry, name=name)
    return list(named.values())
