"""The cells of a parameter that some variables tell apart, and which of them its conditions fix."""

from collections.abc import Sequence

import numpy as np

from mrlik.data import expressions
from mrlik.data.expression_parser import parse
from mrlik.data.rows import distinct_rows
from mrlik.design import time_reading
from mrlik.design.sharing import Declared
from mrlik.design.strata import Strata
from mrlik.errors import MrlikError, at
from mrlik.limits import check_limit


class Combinations:
    """The distinct combinations of some variables' values over a parameter's [stratum, cohort, cell].

    There are `size` of them, sorted by the variables in the order named. Everything that a formula or a
    condition computes is computed once for each.
    """

    def __init__(self, declared: Declared, strata: Strata, names: Sequence[str]) -> None:
        self.declared, cells = declared, declared.parameter.cells
        self.variables = {name: declared.scope.variable(name, strata) for name in names}
        shape = np.broadcast_shapes((1, 1, cells.size), *(v.values.shape for v in self.variables.values()))
        check_limit("PIM cells", np.prod(shape, dtype=float), declared.parameter.name)
        self._exists = np.broadcast_to(cells.exist(shape[1]), shape)
        codes = [np.broadcast_to(variable.codes, shape)[self._exists] for variable in self.variables.values()]
        examples, self._which = distinct_rows(codes, int(self._exists.sum()))
        stratum, cohort, self._cell = (axis[examples] for axis in np.nonzero(self._exists))

        self.size = len(examples)
        self.known = {
            name: np.broadcast_to(variable.values, shape)[stratum, cohort, self._cell]
            for name, variable in self.variables.items()
        }
        """Each variable's value in each combination."""
        self.levels = {
            name: variable.order or tuple(np.unique(variable.values))
            for name, variable in self.variables.items()
            if variable.order or not variable.reads
        }
        """The values that each can be compared with, where those are known."""

    def spread(self, values: np.ndarray, missing: object) -> np.ndarray:
        """Values by combination, laid out over [stratum, cohort, cell]."""
        laid_out = np.full(self._exists.shape, missing, values.dtype)
        laid_out[self._exists] = values[self._which]
        return laid_out

    def fixed(self) -> np.ndarray:
        """The value at which each combination is fixed, or NaN."""
        fixed = np.full(self.size, np.nan)
        for condition, value in self.declared.declaration.fixed:
            with at(f'fixed "{condition}"'):
                met = self._meets(condition)
                if (met & ~np.isnan(fixed) & (fixed != value)).any():
                    raise MrlikError("an earlier condition fixes some of these cells at another value.")
                fixed[met] = value
        return fixed

    def _meets(self, condition: str) -> np.ndarray:
        tree = self.declared.scope.expanded(parse(condition))
        names = expressions.variables(tree)
        must_be_met = not self.declared.declaration.inherits_fixed
        for name in names:
            if self.variables[name].reads:
                raise MrlikError(f'"{name}" changes over time for each animal, so it cannot fix a cell.')
        if must_be_met:
            expressions.check_levels(tree, self.levels)
        tolerances = {name: own.tolerance for name, own in self.variables.items() if own.tolerance}
        met = np.broadcast_to(expressions.evaluate(tree, self.known, tolerances), self.size)
        if met.dtype == float:
            # A covariate of time may lack a value just where another condition fixes the cell.
            met = np.nan_to_num(met)
        if met.dtype.kind == "U" or not np.isin(met, (0, 1)).all():
            raise MrlikError('this is not a condition. Write a comparison, such as "time == 3".')
        if must_be_met and self.size and not met.any():
            ranges = (
                f"{name} runs from {min(self.known[name])} to {max(self.known[name])}" for name in names
            )
            raise MrlikError(f"no cell meets this condition ({'; '.join(ranges)}).")
        return met.astype(bool)

    def check_covariates_of_time(self, free: np.ndarray) -> None:
        """Each must have a value in every combination that is `free`."""
        labels = self.declared.parameter.cells.labels
        for name, values in self.known.items():
            if self.declared.scope.resolve(name).kind != "time":
                continue
            missing = np.isnan(values) if values.dtype == float else values == time_reading.NO_LEVEL
            if (free & missing).any():
                cell = self._cell[np.argmax(free & missing)]
                when = {key: own[cell] for key, own in labels.items() if key in ("session", "time")}
                raise time_reading.missing_at(name, when)
