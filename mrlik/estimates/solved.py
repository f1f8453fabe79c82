"""A design with its solution, and what many calculations on the two need first."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import pandas as pd

from mrlik.chains.histories import Histories
from mrlik.data.encounters import Data
from mrlik.design.design import Design
from mrlik.design.family import Family
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.solution import Solution
from mrlik.engine.space import Space
from mrlik.estimates.estimates import Estimates
from mrlik.estimates.reals import listed_reals, real_estimates


@dataclass(frozen=True, eq=False, repr=False)
class Solved:
    """Everything beside the two fields is computed from them, once, when first asked for."""

    design: Design
    solution: Solution

    @property
    def model(self) -> Family:
        return self.design.model

    @property
    def data(self) -> Data:
        return self.design.data

    @cached_property
    def histories(self) -> Histories:
        return self.design.encode()

    @cached_property
    def space(self) -> Space:
        return Space(self.design, self.histories)

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.space, self.histories)

    @property
    def theta(self) -> np.ndarray:
        """The estimate in the coordinates of `likelihood`, which after loading are not the solution's."""
        return self.space.to_theta @ self.solution.beta

    @cached_property
    def change_with_more_nodes(self) -> float:
        """In -2logL at the estimate, for a model with effects of the animal."""
        quadrature = self.space.quadrature
        assert quadrature is not None
        finer = Likelihood(self.space.with_quadrature(quadrature.finer()), self.histories)
        return 2 * (self.likelihood.value(self.theta).loglik - finer.value(self.theta).loglik)

    @cached_property
    def reals(self) -> Estimates:
        """Every real parameter by PIM index, at the mean covariates."""
        return real_estimates(self.design, self.solution, {})

    @cached_property
    def listed_reals(self) -> tuple[pd.DataFrame, Estimates]:
        """The labels and estimates of the rows of the table of real parameters."""
        return listed_reals(self.design, self.solution, self.reals)

    @cached_property
    def is_regular(self) -> bool:
        """Whether the data determine every parameter, away from any boundary."""
        solution = self.solution
        unsound = solution.ridges.size or solution.flat.size or solution.constraint_binds
        return not unsound and bool(np.isin(self.listed_reals[1].status, ("ok", "fixed")).all())

    @property
    def has_boundary(self) -> bool:
        solution, status = self.solution, self.listed_reals[1].status
        return bool(solution.constraint_binds or solution.flat.size or (status == "boundary").any())

    def __getstate__(self) -> dict[str, object]:
        """What is cached is cheaper to make again than to send to a worker."""
        return {field.name: getattr(self, field.name) for field in fields(self)}
