"""A model's likelihood at chosen betas, without fitting it."""

from functools import cache

import numpy as np

from mrlik.design.family import study_for
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.space import Space
from mrlik.simulation.values import betas_for
from tests.families.examples import EXAMPLES, family_of

_LABELS = ("state", "to", "event", "session", "mixture", "time", "tsa")


class Evaluated:
    def __init__(self, model, data):
        self.design = model.design(data)
        self.histories = self.design.encode()
        self.space = Space(self.design, self.histories)
        self._template = Likelihood(self.space, self.histories)
        self.likelihood = self.of(slice(None))

    def of(self, records):
        return self._template.unpooled(self.histories.take(records))

    def pooled(self):
        return self._template

    def theta(self, beta):
        return self.space.to_theta @ beta

    def betas(self, values):
        return betas_for(self.design, {k: v for k, v in values.items() if k in self.design.indices})[0]

    def valid_betas(self, values, step):
        """The betas of `values` plus `step`, shortened if it leaves the valid region."""
        inside, step = self.betas(values), np.asarray(step)
        while self.space.needs_barrier and not self.likelihood.value(self.theta(inside + step)).valid:
            step = step / 2
        return inside + step

    def random_betas(self, values, seed=0):
        return self.valid_betas(values, np.random.default_rng(seed).normal(0, 0.7, len(self.space.basis)))

    def chances(self, beta):
        return np.exp(self.likelihood.by_history(self.theta(beta))[0])

    def reals(self, beta):
        return real_lookup(self.design, self.design.reals(self.design.matrix_at({}) @ beta))


def real_lookup(design, values):
    """A function from a parameter's name and the labels that a user sees to its value."""
    rows = design.labels.to_dict("index")

    @cache
    def real(name, **labels):
        (value,) = {
            values[index]
            for index, row in rows.items()
            if row["parameter"] == name and all(row.get(key) in (None, own) for key, own in labels.items())
        }
        return value

    return real


def cells_of(name, options):
    """Each parameter that a family has in its example, with its cells."""
    model = family_of(name)(**options)
    parameters = model.parameters(study_for(model, EXAMPLES[name].plan()))
    return [parameter for parameter in parameters if parameter.cells.size and not parameter.counts_animals]


def varying_labels(parameter):
    labels = parameter.cells.labels
    return [label for label in _LABELS if label in labels and len(set(labels[label])) > 1]


def saturated_formulas(name, options, by_cohort=False):
    """Formulas that give every cell a value of its own."""
    return {
        parameter.name: "~ 0 + "
        + (":".join(varying_labels(parameter)) or "1")
        + (" + Cohort" if by_cohort and parameter.cells.triangular else "")
        for parameter in cells_of(name, options)
    }


def saturated(name, data, **options):
    return Evaluated(family_of(name)(**options, **saturated_formulas(name, options)), data)
