"""Drawing histories, or listing them with their expected counts, from the same chains as the likelihood."""

import numpy as np

from mrlik.chains.histories import Histories, conditions
from mrlik.engine.filters import filters
from mrlik.engine.likelihood import Likelihood
from mrlik.errors import MrlikError
from mrlik.limits import check_limit
from mrlik.simulation.pooling import animal_keys, pooled
from mrlik.simulation.possible import every_history

_FIRST, _LATER = 0, 1
"""Captures, whose chances of ending in a loss differ."""


class Simulator:
    """Draws histories for given releases. Captures end in a loss as often as they did in the data."""

    def __init__(self, likelihood: Likelihood, theta: np.ndarray) -> None:
        self.likelihood, self.theta, self.design = likelihood, theta, likelihood.space.design
        design, observed = self.design, likelihood.histories
        given = design.model.given_first_event
        never_released = observed.lost & (observed.last == observed.start) & given
        released = observed.take(slice(None), lost=never_released)
        keys = [
            *animal_keys(design.data, observed, list(design.data.columns)),
            *conditions(observed, design.model.given_first_event),
        ]
        self.releases = pooled(released, [*keys, never_released, observed.dot_patterns])
        self.loss_rates = self._loss_rates(observed) if (observed.lost & ~never_released).any() else None

    def _loss_rates(self, observed: Histories) -> np.ndarray:
        """[group, occasion, first or later capture]"""
        data = self.design.data
        record, step = np.nonzero(observed.events > 0)
        place = (
            data.group[observed.record[record]],
            step,
            np.where(step > observed.first[record], _LATER, _FIRST),
        )
        is_loss = observed.lost[record] & (step == observed.last[record])
        caught, lost = np.zeros((2, len(data.group_labels), observed.events.shape[1], 2))
        np.add.at(caught, place, observed.freq[record])
        np.add.at(lost, place, observed.freq[record] * is_loss)
        rates = lost / np.where(caught > 0, caught, 1)
        if data.summary == "marray":  # each of its records ends at its first recapture
            rates[..., _LATER] = 1
        if self.design.model.given_first_event:  # those losses are among the releases already
            rates[..., _FIRST] = 0
        return rates

    def draw(
        self, rng: np.random.Generator, clump: float = 1.0, releases: Histories | None = None
    ) -> Histories:
        """One row an animal. With `clump` c, there are 1/c as many and each counts c times."""
        releases = self.releases if releases is None else releases
        check_limit("records", releases.freq.sum() / clump, "the simulation")
        counts = _rounded_at_random(releases.freq / clump, rng)
        if not counts.any():
            raise MrlikError("the simulation has no animals.")
        animals = releases.take(
            np.repeat(np.arange(len(releases)), counts), freq=np.full(counts.sum(), clump)
        )
        uniforms = rng.random(animals.events.shape)
        # Under `td` the chain depends on the history, so each pass settles at least one more occasion.
        for _ in range(animals.events.shape[1] if self.design.reads_history else 1):
            events = animals.events.copy()
            for positions, walk in filters(self.likelihood.space, animals, self.theta):
                events[positions] = walk.draw(uniforms[positions])
            if (events == animals.events).all():
                break
            animals = animals.take(slice(None), events=events)
        return self._with_losses(animals, rng)

    def _with_losses(self, animals: Histories, rng: np.random.Generator) -> Histories:
        step = np.arange(animals.events.shape[1])
        removed = animals.lost[:, None] & (step == animals.start[:, None])
        if self.loss_rates is not None:
            group = self.design.data.group[animals.record]
            rates = self.loss_rates[
                group[:, None], step, np.where(step > animals.first[:, None], _LATER, _FIRST)
            ]
            removed |= (animals.events > 0) & (rng.random(rates.shape) < rates)
        after = (np.cumsum(removed, axis=1) > removed) & (animals.events > 0)
        return animals.take(slice(None), events=np.where(after, 0, animals.events), lost=removed.any(axis=1))

    def catch(self, rng: np.random.Generator | None, with_unseen: bool) -> Histories:
        """The releases; or, where one abundance covers the study, a binomial or expected catch out of it.

        The population is the releases, and `with_unseen` also the model's number never caught.
        """
        design, releases = self.design, self.releases
        abundance = next((parameter for parameter in design.parameters if parameter.counts_animals), None)
        if abundance is None or abundance.cells.size > 1:
            return releases
        present = releases.freq
        if with_unseen:
            stratum, pim = design.strata.of_record[releases.record], design.indices[abundance.name][:, 0, 0]
            reals = design.reals(design.matrix_at({}) @ (self.likelihood.space.basis @ self.theta))
            share = releases.freq / np.bincount(stratum, releases.freq)[stratum]
            present = present + share * reals[pim[np.minimum(stratum, len(pim) - 1)]]
        seen = self.likelihood.of_captures(releases).by_history(self.theta).seen.clip(0, 1)
        caught = present * seen if rng is None else rng.binomial(_rounded_at_random(present, rng), seen)
        return releases.take(slice(None), freq=caught.astype(float))

    def expected(self, releases: Histories) -> Histories:
        possible = every_history(self.likelihood.space, releases, self.theta)
        chance = np.exp(self.likelihood.unpooled(possible).by_history(self.theta).loglik)
        return possible.take(chance > 0, freq=(possible.freq * chance)[chance > 0])


def _rounded_at_random(counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Up or down, so that the mean is kept."""
    return np.floor(counts + rng.random(len(counts))).astype(int)
