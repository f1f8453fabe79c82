"""The samples of an open period: an animal arrives once (`pent`), stays (`phi`) and is detected (`p`)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from types import ModuleType

import numpy as np

from mrlik.arrays import Array, EitherArray, jnp
from mrlik.chains.chain import Chain, Real
from mrlik.design.study import Cells, Parameter, Study
from mrlik.families.parts.entry import entry_chain, waiting

NAMES = ("pent", "phi", "p")


def by_arrival(study: Study) -> Cells:
    """A cell for each stay from a sample to the next, for each sample at which the animal can have arrived.

    They run by period, then by arrival, then by time. `tsa` is the number of samples since the arrival.
    """
    stays = study.samples(skip="last")
    period, cell = stays.places["period"], np.arange(stays.size)
    arrival, stay = np.nonzero((period[:, None] == period) & (cell[:, None] <= cell))
    cells, since = stays.take(stay), (stay - arrival).astype(float)
    return replace(cells, labels=cells.labels | {"tsa": since, "Tsa": since})


@dataclass(frozen=True)
class Stopover:
    """The fields follow from the options of `OpenRobust`."""

    phi_by_period: bool
    since_arrival: bool
    remainder: str

    def parameters(self, study: Study, states: Sequence[str] = ()) -> list[Parameter]:
        pent = study.samples(skip="first" if self.remainder == "first" else "last")
        phi = study.sessions() if self.phi_by_period else study.samples(skip="last")
        phi, p = by_arrival(study) if self.since_arrival else phi, study.samples()
        sets = pent.places["period"]
        if states:
            pent, phi, p = (cells.by(state=states) for cells in (pent, phi, p))
            # Below 0, since the sets of psi are numbered from there.
            sets = -1 - (np.arange(len(states))[:, None] * len(study.periods) + sets)
        return [
            Parameter("pent", pent, simplex=sets),
            Parameter("phi", phi, start=0.7),
            Parameter("p", p, start=0.5, meaning="detection of an animal that has arrived and not left"),
        ]

    def block_size(self, study: Study) -> int:
        """The states are not yet arrived; present, by the sample of arrival if that matters; and gone."""
        return 2 + (max(study.periods) if self.since_arrival else 1)

    def arrivals(self, pent: EitherArray, study: Study, xp: ModuleType) -> EitherArray:
        """[period, sample]: the share that arrives just before each, and 0 past the period's end."""
        sizes, sample = np.array(study.periods)[:, None], np.arange(max(study.periods))
        by_subtraction = sample == (0 * sizes if self.remainder == "first" else sizes - 1)
        has_cell = (sample < sizes) & ~by_subtraction
        cell = np.where(has_cell, np.cumsum(has_cell).reshape(has_cell.shape) - 1, -1)
        shares = xp.append(pent, 0)[cell]
        return xp.where(by_subtraction, 1 - shares.sum(axis=1, keepdims=True), shares)

    def _cell_of_stay(self, study: Study) -> np.ndarray:
        """[occasion, sample of arrival]: the cell of phi after it. Any will do where there is none."""
        period, longest = study.period_of, max(study.periods)
        if self.since_arrival:
            cells, cell = by_arrival(study), np.zeros((len(period), longest), int)
            arrival = (cells.labels["Time"] - cells.labels["tsa"]).astype(int)
            cell[cells.places["occasion"], arrival] = np.arange(cells.size)
            return cell
        n_stays = max(len(period) - len(study.periods), 1)
        own = period if self.phi_by_period else np.minimum(np.arange(len(period)) - period, n_stays - 1)
        return np.repeat(own[:, None], longest, axis=1)

    def chain(self, real: Real, study: Study) -> Chain:
        """Of each period by itself."""
        period = study.period_of
        sample = np.arange(len(period)) - study.edges[period]
        # Where every period has one sample there is no pent, and there may be no phi.
        pent, phi = real.get("pent", jnp.zeros(0)), real.get("phi", jnp.zeros(1))
        enters, waits = (own[period, sample] for own in waiting(self.arrivals(pent, study, jnp)))
        cell = self._cell_of_stay(study)[:-1]
        if not self.since_arrival:
            return entry_chain(enters, waits, phi[cell[:, 0]], real["p"])
        return _chain_by_arrival(enters, waits, phi[cell], real["p"], sample)

    def timing(self, real: Mapping[str, np.ndarray], study: Study) -> Iterator[tuple[float, float]]:
        """For each period, the mean number of samples that an animal is there for, and the mean first."""
        shares, staying = self.arrivals(real["pent"], study, np), real["phi"][self._cell_of_stay(study)]
        for arriving, (start, stop) in zip(shares, pairwise(study.edges), strict=True):
            present, residence = np.zeros(len(arriving)), 0.0  # by the sample of arrival
            for sample, stays in enumerate(staying[start:stop]):
                present[sample] = arriving[sample]
                residence += present.sum()
                present *= stays
            yield residence, float(arriving @ np.arange(1, len(arriving) + 1))


def _chain_by_arrival(enters: Array, waits: Array, phi: Array, p: Array, sample: np.ndarray) -> Chain:
    """`phi` is [interval, sample of arrival], and the rest are by occasion."""
    n_intervals, n_arrivals = phi.shape
    is_present = np.pad(np.eye(n_arrivals), ((0, 0), (1, 1)))  # [sample of arrival, state]
    not_yet, gone = np.eye(n_arrivals + 2)[[0, -1]]
    initial = waits[:, None] * not_yet + enters[:, None] * is_present[sample]
    from_present = phi[..., None] * is_present + (1 - phi[..., None]) * gone
    detected = p[:, None] * is_present.sum(axis=0)
    return Chain(
        initial=initial,
        transition=jnp.concatenate(
            [initial[1:, None], from_present, np.tile(gone, (n_intervals, 1, 1))], axis=1
        ),
        emission=jnp.stack([1 - detected, detected], axis=-1),
    )
