"""The quantities that a family derives from its real parameters, with their SEs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from mrlik.design.derived import Derived, Labelled, Stratum
from mrlik.design.design import Design
from mrlik.design.links import FIXED
from mrlik.engine.solution import Solution
from mrlik.errors import MrlikError, unknown, warn
from mrlik.estimates.bounds import Held, with_limits
from mrlik.estimates.captures import Captures, Chances
from mrlik.estimates.estimates import Estimates
from mrlik.estimates.reals import real_estimates
from mrlik.estimates.settings import Hold, RealsAt, Setting
from mrlik.estimates.solved import Solved
from mrlik.estimates.status import Evaluation, Ranges, classify, standard_errors
from mrlik.estimates.traces import Trace

_SCALES = ("probability", "positive", "plain")
_STEP = 1e-5
"""Of the central differences, in logits: where their truncation and rounding errors are both about 1e-10."""
_RANDOM_DIRECTIONS = 4
"""So many slopes give the length of a gradient to within a small factor."""
_ROUNDING = 1e-12
"""Values that differ by less than this share at the generic point are equal by the model."""
_OTHER_ANIMAL = (0.8, 0.95)
"""Times the parameters of the median one. Each has its own factor, so that their ratios change too."""
ALL_ALIKE = "the formulas take all animals to be alike, and in this model they differ."
_COST_OF_A_STRATUM, _COST_OF_A_RUN = 1e5, 2e4
"""Roughly the nanoseconds that a family takes for each, in deriving its quantities."""

Found = list[Labelled]
"""Runs of derived values, each with the labels of its animals."""
Source = Callable[[Design, Sequence[Stratum]], Iterable[Labelled]]


@dataclass(frozen=True, eq=False)
class Derivation:
    """What a source derives at some covariate values. The arrays have a row for each value of each run."""

    found: Found
    estimates: Estimates
    at_generic: np.ndarray
    """The values at a point where they are equal only if the model makes them so."""
    depends: dict[str, np.ndarray]
    """For each of the design's `classes`, the rows that differ between its levels."""
    left_out: tuple[str, ...] = ()
    """See `Deriver.left_out`."""

    @cached_property
    def edges(self) -> np.ndarray:
        """The first row of each run, then the number of rows."""
        return np.cumsum([0, *(np.size(derived.value) for _, derived in self.found)])

    def check_not_left_out(self, name: str, model: str) -> None:
        if name in self.left_out:
            raise MrlikError(f'"{model}": {name} cannot be derived: {ALL_ALIKE}')

    def runs_of(self, name: str) -> list[int]:
        return [number for number, (_, derived) in enumerate(self.found) if derived.name == name]

    def rows_of(self, runs: Sequence[int]) -> np.ndarray:
        return np.concatenate([np.arange(self.edges[run], self.edges[run + 1]) for run in runs])

    def strata_alike(self, name: str) -> int:
        """How many kinds of animal have the very same rows of a rate; 1 if they differ, or for a count."""
        runs = self.runs_of(name)
        rows, first = self.rows_of(runs), self.found[runs[0]][1]
        strata = len({tuple(self.found[run][0].items()) for run in runs})
        is_count = self.estimates.least[rows].any() or (first.pooled and first.scale != "probability")
        if is_count or len(rows) % strata:
            return 1
        values = self.at_generic[rows].reshape(strata, -1)
        return strata if np.allclose(values, values[0], rtol=_ROUNDING, atol=0) else 1


class _DerivedTrace(Trace):
    """`refitted_slopes` are those of the refitted parts, at the estimate."""

    def __init__(
        self,
        function: Callable[[np.ndarray], np.ndarray],
        cost: float,
        found: Found,
        solution: Solution,
        refitted_slopes: np.ndarray,
    ) -> None:
        super().__init__(function, cost)
        self._found, self._covariance = found, solution.covariance
        self._refitted = np.nan_to_num(refitted_slopes, posinf=0, neginf=0)

    def count_covariance(self, rows: np.ndarray) -> np.ndarray:
        """The runs of one name count different animals. Those of two names may count the same."""
        sizes = [np.size(derived.value) for _, derived in self._found]
        run, starts = np.repeat(np.arange(len(sizes)), sizes)[rows], np.cumsum([0, *sizes])
        variance, name = _column(self._found, "variance")[rows], _column(self._found, "name")[rows]
        covariance = np.zeros((len(rows), len(rows)))
        for number in np.unique(run):
            if (within := self._found[number][1].covariance) is not None:
                own = np.flatnonzero(run == number)
                covariance[np.ix_(own, own)] = within[np.ix_(*[rows[own] - starts[number]] * 2)]
        covariance = np.where(rows[:, None] == rows, variance, covariance)
        covariance[np.outer(variance != 0, variance != 0) & (name[:, None] != name)] = np.nan
        return covariance - self._refitted[rows] @ self._covariance @ self._refitted[rows].T


def derived_by_the_family(design: Design, strata: Sequence[Stratum]) -> Iterator[Labelled]:
    model = design.model
    if across_strata := model.extras.derive_across_strata:
        yield from across_strata(design, strata)
    for stratum in strata:
        labels = stratum.labels
        for derived in model.derive(stratum):
            yield labels, derived


class Deriver:
    """Evaluates a `source` of derived quantities on a fit, by default all that its family derives.

    `design` may be the fit's own with finer strata.
    """

    def __init__(self, solved: Solved, design: Design | None = None, source: Source | None = None) -> None:
        self.solved, self.design = solved, design or solved.design
        self.source = source or derived_by_the_family
        self.stratum = self.design.strata.of_record[solved.histories.record]
        self.histories_of = cache(lambda number: solved.histories.take(self.stratum == number))
        self._captures = Captures(solved, self.stratum)

    def strata(
        self, setting: Setting, theta: np.ndarray, hold: Hold | None = None, chances: Chances | None = None
    ) -> list[Stratum]:
        """What the source is given, at some covariate values and a point."""
        seen = partial(self._captures.seen, chances or self._captures.at(theta))
        reals = RealsAt(setting, self.solved.solution.basis @ theta, hold)
        return [
            Stratum(self.design, n, reals, self.histories_of, seen) for n in range(len(self.design.strata))
        ]

    def found(
        self, setting: Setting, theta: np.ndarray, hold: Hold | None = None, chances: Chances | None = None
    ) -> Found:
        """All that the source derives there, less what is `left_out`."""
        return [
            run for run in self._all_found(setting, theta, hold, chances) if run[1].name not in self.left_out
        ]

    def _all_found(
        self, setting: Setting, theta: np.ndarray, hold: Hold | None = None, chances: Chances | None = None
    ) -> Found:
        with np.errstate(all="ignore"):
            return list(self.source(self.design, self.strata(setting, theta, hold, chances)))

    @cached_property
    def left_out(self) -> tuple[str, ...]:
        """The quantities that read a parameter in which animals differ, and would pass for the population's.

        That parameter is the median animal's. Huggins' N reads only chances of capture, which are means.
        """
        design = self.design
        pims = [design.indices[name].ravel() for effect in design.heterogeneity for name in effect.shifted]
        if not pims or self.source is not derived_by_the_family:
            return ()
        factors = np.random.default_rng(0).uniform(*_OTHER_ANIMAL, len(design.link))
        factors[~np.isin(np.arange(len(design.link)), np.concatenate(pims))] = 1
        setting, generic = Setting(design, {}), self.solved.solution.generic
        pairs = zip(
            *(self._all_found(setting, generic, hold) for hold in (None, factors.__mul__)), strict=True
        )
        changed = (
            one.name
            for (_, one), (_, other) in pairs
            if not np.allclose(one.value, other.value, rtol=_ROUNDING, atol=0, equal_nan=True)
        )
        return tuple(dict.fromkeys(changed))

    def _slopes(
        self, setting: Setting, theta: np.ndarray, directions: np.ndarray, hold: Hold | None = None
    ) -> np.ndarray:
        """Of the values, and of their refitted parts. Central differences let families write plain NumPy."""
        chances_at = self._captures.around(theta)

        def values(point: np.ndarray) -> np.ndarray:
            return _values_and_refitted(self.found(setting, point, hold, chances_at(point)))

        with np.errstate(invalid="ignore"):
            steps = _STEP * directions
            slopes = [(values(theta + step) - values(theta - step)) / (2 * _STEP) for step in steps]
        return np.stack(slopes, axis=-1) if slopes else np.zeros((*values(theta).shape, 0))

    def _at_generic(self, setting: Setting, jacobian: np.ndarray) -> Evaluation:
        """Slopes here are costly. A regular fit needs none, and one without ridges only their size."""
        solution, size = self.solved.solution, jacobian.shape[1]
        found, directions = self.found(setting, solution.generic), np.eye(size)
        if not solution.ridges.size and size > _RANDOM_DIRECTIONS:
            directions = np.linalg.qr(np.random.default_rng(0).normal(size=(size, _RANDOM_DIRECTIONS)))[0].T
        if not self.solved.is_regular:
            slopes = self._slopes(setting, solution.generic, directions)[0]
            jacobian = slopes @ directions * np.sqrt(size / max(len(directions), 1))
        return Evaluation(_values(found), jacobian, _column(found, "floor"))

    def at(self, covariates: Mapping[str, Any]) -> Derivation:
        solved, setting = self.solved, Setting(self.design, covariates)
        solution, theta = solved.solution, solved.solution.theta
        reals = real_estimates(solved.design, solution, covariates) if covariates else solved.reals
        held = Held.of(reals, reals.least)
        found = self.found(setting, theta, held.nearly)
        for _, derived in found:
            _check(derived)
        if not found:
            return Derivation([], reals.take(np.arange(0)), np.zeros(0), {}, self.left_out)
        limit = where_stopped = _values(found)
        if held.rows.any():
            limit = _values(self.found(setting, theta, held.exactly))
            where_stopped = _values(self.found(setting, theta))
        jacobian, refitted = self._slopes(setting, theta, np.eye(len(theta)), held.nearly)
        generic = self._at_generic(setting, jacobian)
        gap = np.where(_column(found, "per_time"), self.design.study.clock.mean_gap, 1.0)
        estimates = classify(
            solution,
            Evaluation(limit, jacobian, _column(found, "floor")),
            generic,
            Ranges(_column(found, "scale"), _column(found, "least"), gap),
            self._trace(setting, found, refitted),
            se=self._standard_errors(jacobian, refitted, _column(found, "variance")),
            composite=solved.has_boundary,
        )
        estimates = self._with_counts(replace(estimates, jacobian=jacobian - refitted), found, setting)
        if not (solved.design.link == FIXED).any():
            # A count of no animals moves with no parameter, but it was the data that made it so.
            estimates.status[(estimates.status == "fixed") & _column(found, "pooled")] = "boundary"
        depends = self._depends(covariates, generic.value)
        estimates = with_limits(estimates, limit, where_stopped)
        return Derivation(found, estimates, generic.value, depends, self.left_out)

    def _trace(self, setting: Setting, found: Found, refitted_slopes: np.ndarray) -> Trace:
        cost = (
            _COST_OF_A_STRATUM * len(self.design.strata) + _COST_OF_A_RUN * len(found) + self._captures.cost
        )
        refitted = _column(found, "refitted")
        has_refitted = refitted.any() or not np.isnan(_column(found, "mean_given_data")).all()

        @np.errstate(all="ignore")
        def values(theta: np.ndarray) -> np.ndarray:
            there = self.found(setting, theta)
            if not has_refitted:
                return _values(there)
            # A refitted part changes with the estimates only as far as its counts have moved them.
            mean, rest = _column(there, "mean_given_data"), _values(there) - _column(there, "refitted")
            return np.where(np.isnan(mean), rest + refitted, mean)

        return _DerivedTrace(values, cost, found, self.solved.solution, refitted_slopes)

    @np.errstate(all="ignore")
    def _with_counts(self, estimates: Estimates, found: Found, setting: Setting) -> Estimates:
        """A count that has no variance on a boundary has some everywhere else."""
        solution = self.solved.solution
        elsewhere = self.found(setting, solution.generic) if self.solved.has_boundary else found
        has_counts = (_column(elsewhere, "variance") != 0) | (_column(elsewhere, "variance_given_data") != 0)
        variance = np.nan_to_num(estimates.se**2 - standard_errors(estimates.jacobian, solution) ** 2)
        least = np.where(estimates.scale == "positive", estimates.least, np.nan)
        return replace(
            estimates,
            count_variance=np.where(has_counts & (estimates.se > 0), variance, 0),
            counted=np.where(has_counts, np.fmax(_column(found, "counted"), least), np.nan),
            surplus=np.nan_to_num(estimates.value - _column(found, "mean_given_data"), posinf=0, neginf=0),
            variance_given_data=np.nan_to_num(_column(found, "variance_given_data"), posinf=0),
        )

    def _standard_errors(self, jacobian: np.ndarray, refitted: np.ndarray, counted: np.ndarray) -> np.ndarray:
        """The variance of the counts adds to that of the parameters, less what the two have in common."""
        own, shared = (
            standard_errors(slopes, self.solved.solution) for slopes in (jacobian - refitted, refitted)
        )
        with np.errstate(all="ignore"):
            return np.where(
                (counted == 0) & (shared == 0), own, np.sqrt((counted + own**2 - shared**2).clip(0))
            )

    def _depends(self, covariates: Mapping[str, Any], at_generic: np.ndarray) -> dict[str, np.ndarray]:
        """See `Derivation.depends`."""
        design, depends = self.design, {}
        for stem, levels in design.classes.items():
            depends[stem] = np.zeros(len(at_generic), bool)
            for level in levels:
                setting = Setting(design, {**covariates, **design.at_classes({stem: level})})
                values = _column(self.found(setting, self.solved.solution.generic), "value")
                depends[stem] |= ~np.isclose(values, at_generic, rtol=_ROUNDING, atol=0, equal_nan=True)
        return depends


def _check(derived: Derived) -> None:
    """For the mistakes that the author of a family can make."""
    size = np.size(derived.value)
    for label, values in derived.labels.items():
        if np.ndim(values) > 1 or np.size(values) not in (1, size):
            raise MrlikError(
                f'the derived "{derived.name}" has {size} values, but its label "{label}" has the shape '
                f"{np.shape(values)}. Give one value for all, or a flat list with one for each."
            )
    if derived.scale not in _SCALES:
        warn(
            f'The derived "{derived.name}" gets a plain interval: {unknown("scale", derived.scale, _SCALES)}'
        )


def _values(found: Found) -> np.ndarray:
    return _column(found, "value").astype(float)


def _values_and_refitted(found: Found) -> np.ndarray:
    """Those two columns. They are wanted twice for each beta, and most runs have nothing refitted."""
    values = np.concatenate([np.ravel(derived.value) for _, derived in found])
    has_refitted = any(np.count_nonzero(derived.refitted) for _, derived in found)
    return np.array([values, _column(found, "refitted") if has_refitted else np.zeros(len(values))], float)


def _column(found: Found, attribute: str) -> np.ndarray:
    """An attribute of `Derived`, for each value of each run."""
    return np.concatenate([_for_each_value(one, getattr(one, attribute)) for _, one in found])


def _for_each_value(derived: Derived, given: Any) -> np.ndarray:
    return np.ravel(given if given is derived.value else np.full(np.shape(derived.value), given))
