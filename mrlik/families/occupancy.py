"""Site occupancy, in one season or several."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from mrlik.api.model import Model
from mrlik.arrays import jnp
from mrlik.chains.chain import Chain, Real
from mrlik.data.encounters import DOT, Data
from mrlik.data.options import is_count
from mrlik.design.derived import Derived, Stratum
from mrlik.design.extras import Constraint, Conventions, Extras, Hidden, Truncation, Wording
from mrlik.design.history_format import HistoryFormat, check_one_code
from mrlik.design.study import Parameter, Study
from mrlik.errors import MrlikError
from mrlik.families.parts import mixtures, site_abundance, turnover
from mrlik.families.parts.emigration import study_of_periods

_WORDING = Wording(
    "occupancy models (MacKenzie et al. 2002, 2003)",
    {
        "psi": "occupancy: the chance that a site holds the species",
        "p": "the chance of a detection on a visit to an occupied site",
        "pi": "the share of the occupied sites in a mixture class",
        "epsilon": "extinction: the chance that an occupied site is empty in the next season",
        "gamma": "colonisation: the chance that an empty site is occupied in the next season",
        "r": "the chance that one animal at the site is detected on a visit",
        "lam": "the mean number of animals at a site",
        "extra_variance": "how far the variance of the number at a site exceeds its mean",
        "derived lam": "occupancy in the next season, over that in this one",
        "lam_odds": "the odds of occupancy in the next season, over those in this one",
    },
)
_OF_ABUNDANCE = "occupancy models with abundance-induced heterogeneity (Royle and Nichols 2003)"
_USUAL_MOST, _GREATEST_MOST = 50, 500
"""Animals at a site. The work grows with the square of this."""


class _Visits(HistoryFormat):
    """Every site's history starts with the study. Primary periods are seasons; by default there is one."""

    def records(self, data: Data, family: str) -> Data:
        return data.as_sites()

    def study(self, data: Data, family: str) -> Study:
        check_one_code(data, family, "write each detection as 1")
        if data.n_occasions < 2:
            raise MrlikError(f"{data.source}: it takes 2 visits to tell an empty site from a missed species.")
        if _has_seasons(data):
            return study_of_periods(data)
        return Study((data.n_occasions,), (), data.start, data.codes)

    def windows(self, study: Study) -> np.ndarray:
        return study.edges[[0, -1]]


def _has_seasons(data: Data) -> bool:
    return 1 < len(data.periods) < data.n_occasions


def _seasons_visited(data: Data) -> float:
    starts = np.cumsum([0, *data.periods[:-1]]) if _has_seasons(data) else [0]
    return float(data.freq @ np.logical_or.reduceat(data.events != DOT, starts, axis=1).sum(axis=1))


def _about_the_sites(data: Data) -> Iterator[str]:
    if data.intervals is not None and min(data.intervals) > 0:
        yield (
            "No season has more than one visit, so the occasions are taken as visits of a single season. "
            "If there are several seasons, read the data with `periods`."
        )
    if not (data.events > 0).any():
        yield "No site has a detection, so absence cannot be told from a failure to detect. Use no estimate."
    if (data.events > 0).any(axis=1).all():
        yield (
            "Every site has a detection. If the data list only such sites, as a table of captures does, "
            "occupancy is overestimated: add those where the species was never found."
        )


def _most_option(value: Any) -> int | None:
    if value is not None and not (is_count(value) and 2 <= value <= _GREATEST_MOST):
        raise MrlikError(f"max_abundance is a whole number from 2 to {_GREATEST_MOST}, not {value!r:.40}.")
    return None if value is None else int(value)


class Occupancy(Model):
    """Occupancy `psi` of sites, and detection `p` on each visit to an occupied one (MacKenzie et al. 2002).

    A history gives psi times p or 1 - p for each visit made; one with no detection gives 1 - psi as well.
    Nothing is conditioned on, so such histories are data. If the data have primary periods, those are
    seasons, between which an occupied site empties with `epsilon` and an empty one fills with `gamma`
    (MacKenzie et al. 2003), however long the gap. Some season must have several visits.
    MARK's Occupancy, OccupHet, OccupRNPoisson, OccupRNNegBin, RDOccupEG, RDOccupPE and RDOccupPG.
    `Fit.given_history` gives each site's chance of being occupied.

    Each parameter is a formula such as `"~ time"`, a `PIM` or a number. See `mrlik.families.Model` for those,
    and for the arguments that every family takes.

    Args:
        psi: Occupancy: in the first season, or in each if `form` names it.
        epsilon: The chance that an occupied site is empty in the next season.
        gamma: The chance that an empty site is occupied in the next season.
        p: Detection on a visit to an occupied site.
        pi: The weight of each mixture class but the last, among the occupied sites of a season.
        r: With `abundance`, the detection of one animal on a visit.
        lam: With `abundance`, the mean number of animals at a site.
        extra_variance: With a negative binomial `abundance`, its variance less its mean.
        form: Which two have a value for each season: "epsilon_gamma", "psi_epsilon" or "psi_gamma". The
            third is derived, and kept between 0 and 1.
        mixtures: The number of hidden classes of site, which differ in p.
        abundance: "none"; or "poisson" or "negative_binomial" for the model of Royle and Nichols (2003), in
            which detection rises with the number of animals at a site. It takes one season. To declare
            any of its parameters implies it.
        max_abundance: The number at which that is cut off, by default 50. A fit warns if it is too low.

    Examples:
        >>> import mrlik as mr, pandas as pd
        >>> data = mr.read(pd.DataFrame({"ch": ["11", "10", "01", "00"], "freq": [15, 15, 15, 55]}))
        >>> mr.Occupancy().fit(data).real.estimate.round(2).tolist()
        [0.6, 0.5]
    """

    family = "occupancy"
    names = ("psi", "epsilon", "gamma", "pi", "p", "r", "lam", "extra_variance")
    options: ClassVar = {
        "form": turnover.FORMS,
        **mixtures.OPTIONS,
        "abundance": ("none", "poisson", "negative_binomial"),
        "max_abundance": _most_option,
    }
    given_first_event = False
    form: str
    mixtures: int
    abundance: str
    max_abundance: int | None

    def __init__(self, **arguments: Any) -> None:
        if arguments.get("extra_variance") is not None:
            arguments.setdefault("abundance", "negative_binomial")
        if any(arguments.get(name) is not None for name in ("r", "lam")):
            arguments.setdefault("abundance", "poisson")
        super().__init__(**arguments)

    def settle_options(self) -> None:
        self.multimodal = self.mixtures > 1
        if self._counts and (self.mixtures > 1 or self.form != turnover.FORMS[0]):
            raise MrlikError("a model with abundance has one season, so it takes neither mixtures nor form.")
        if self.max_abundance and not self._counts:
            raise MrlikError('max_abundance needs abundance = "poisson" or "negative_binomial".')

    @property
    def _counts(self) -> bool:
        return self.abundance != "none"

    @property
    def _most(self) -> int:
        return self.max_abundance or _USUAL_MOST

    def parameters(self, study: Study) -> list[Parameter]:
        if self._counts and study.gaps:
            raise MrlikError("a model with abundance takes one season: use data.as_sites().period(n).")
        if self._counts:
            return site_abundance.parameters(study, self.abundance)
        if not study.gaps and self.form != turnover.FORMS[0]:
            raise MrlikError("form is for several seasons. Read the data with periods = [3, 3, 4], say.")
        in_one_season = [Parameter("psi", study.once(), start=0.5)]
        return [
            *(turnover.parameters(study, self.form) if study.gaps else in_one_season),
            mixtures.pi(study.sessions(), self.mixtures),
            Parameter("p", mixtures.by_class(study.samples(), self.mixtures)),
        ]

    def chain(self, real: Real, study: Study) -> Chain:
        """The states are empty, and occupied in each class. A site's class is drawn anew in each season."""
        if self._counts:
            return site_abundance.chain(real, study, self._most)
        season, weights = study.period_of, mixtures.weights(real, len(study.periods))
        psi, p = real["psi"][0], jnp.pad(real["p"].reshape(self.mixtures, -1).T, ((0, 0), (1, 0)))
        transition = jnp.tile(np.eye(self.mixtures + 1), (len(season) - 1, 1, 1))
        if study.gaps:
            epsilon, gamma = (rate[:, None] for rate in turnover.rates(real, jnp))
            from_empty = jnp.concatenate([1 - gamma, gamma * weights[1:]], axis=1)
            from_occupied = jnp.concatenate([epsilon, (1 - epsilon) * weights[1:]], axis=1)
            between = jnp.stack([from_empty, *[from_occupied] * self.mixtures], axis=1)
            is_between = (np.diff(season) > 0)[:, None, None]
            transition = jnp.where(is_between, between[np.minimum(season[:-1], len(between) - 1)], transition)
        return Chain(jnp.append(1 - psi, psi * weights[0]), transition, jnp.stack([1 - p, p], axis=-1))

    def derive(self, stratum: Stratum) -> Iterator[Derived]:
        if self._counts:
            yield from site_abundance.derived(stratum, self._most)
        elif stratum.study.gaps:
            yield from turnover.derived(stratum)

    @property
    def extras(self) -> Extras:
        state = np.arange((self._most if self._counts else self.mixtures) + 1)
        occupied, number = Hidden("occupied", state > 0), Hidden("N", state, "positive")
        implied = turnover.IMPLIED[self.form]
        in_range = Constraint(turnover.slack, f"the {implied} that psi implies is 0 or 1")
        too_few = Truncation(f"That is {self._most} animals at a site: raise max_abundance.")
        return Extras(
            wording=Wording(_OF_ABUNDANCE, _WORDING.quantities) if self._counts else _WORDING,
            history_format=_Visits(),
            conventions=Conventions(sample_size_of_data=_seasons_visited),
            constraint=in_range if implied != "psi" else None,
            cautions=_about_the_sites,
            hidden=(occupied, number) if self._counts else (occupied,),
            truncation=too_few if self._counts else None,
            convert=mixtures.with_every_weight,
        )
