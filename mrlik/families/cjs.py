"""The Cormack-Jolly-Seber model."""

from typing import ClassVar

import numpy as np

from mrlik.api.model import Model
from mrlik.arrays import Array, jax, jnp
from mrlik.chains.chain import Chain, Real, matrices, seen_with
from mrlik.chains.histories import Histories, captures
from mrlik.design.extras import Conventions, Extras, Shortcut, Wording
from mrlik.design.individuals import speaks_of_the_animal
from mrlik.design.study import Parameter, Study
from mrlik.errors import MrlikError
from mrlik.families.parts import jolly_seber, mixtures
from mrlik.families.parts.transience import implied_transience

_WORDING = Wording(
    "Cormack-Jolly-Seber models (Lebreton et al. 1992)",
    {
        "phi": "apparent survival per unit time: the chance of living and not leaving for good",
        "p": "the chance that a marked animal which is present is encountered",
        "pi": "the share of the newly marked animals in a mixture class",
        "tau": "the share of transients among the newly marked, if they explain the effect of `new`",
        "T": "the share of transients among all the animals present, on the same assumption",
        "M": "the number of marked animals alive",
        "N": "the number of animals present",
        "B": "the number that join during the interval, and are present at its end",
    },
)
_WITH_MIXTURES = "Cormack-Jolly-Seber models with finite mixtures (Pledger, Pollock and Norris 2003)"


class CJS(Model):
    """Apparent survival `phi` and recapture `p`, given each animal's first capture. MARK's Live.

    An animal known to be alive through an interval gives phi, then p or 1 - p. After its last capture it
    gives chi, the chance of never being seen again: chi_t = 1 - phi_t + phi_t (1 - p_t+1) chi_t+1
    (Clobert, Lebreton and Allaine 1987). When both vary in time, only the product of the last phi and p
    is identifiable.

    With `mixtures` (Pledger, Pollock and Norris 2003; MARK's CJSMixture) each animal is for life in a hidden
    class, drawn with `pi` at its first capture. Put `mixture` in the formula of phi, of p or of both.

    Each parameter is a formula such as `"~ time"`, a `PIM` or a number. See `mrlik.families.Model` for those,
    and for the arguments that every family takes.

    Args:
        phi: Apparent survival per unit time.
        p: Recapture on each occasion after the first.
        pi: The weight of each mixture class but the last.
        abundance: Whether to derive the Jolly-Seber M, N and B.
        mixtures: The number of hidden classes of animal.

    Examples:
        >>> import mrlik as mr
        >>> fit = mr.CJS(phi="~ new", p="~ time").fit(mr.datasets.load("gull"))
        >>> round(fit.neg2loglik, 2), fit.npar
        (1416.33, 10)
    """

    family = "cjs"
    names: tuple[str, ...] = ("pi", "phi", "p")
    options: ClassVar = {"abundance": (False, True), **mixtures.OPTIONS}
    abundance: bool
    mixtures: int = 1

    def settle_options(self) -> None:
        if self.mixtures > 1:
            self.multimodal = True
            if self.abundance:
                raise MrlikError(
                    "abundance needs all animals to be equally catchable, so it takes no mixtures."
                )

    def parameters(self, study: Study) -> list[Parameter]:
        return [
            *([mixtures.pi(study.once(), self.mixtures)] if self.mixtures > 1 else []),
            Parameter("phi", mixtures.by_class(study.intervals(td=True), self.mixtures), interval="power"),
            Parameter("p", mixtures.by_class(study.recaptures(td=True), self.mixtures)),
        ]

    def chain(self, real: Real, study: Study) -> Chain:
        """The states are alive, in each class if there are several, and dead."""
        phi, classes = real["phi"], range(self.mixtures)
        if self.mixtures == 1:
            return Chain([1, 0], matrices([[phi, 1 - phi], [0, 1]]), seen_with(real["p"], 0))
        from_alive = [[*(phi[own] if to == own else 0 for to in classes), 1 - phi[own]] for own in classes]
        return Chain(
            initial=jnp.append(mixtures.weights(real, 1)[0], 0),
            transition=matrices([*from_alive, [*(0 for _ in classes), 1]]),
            emission=seen_with(*real["p"], 0),
        )

    @property
    def extras(self) -> Extras:
        if self.mixtures > 1:
            return Extras(
                wording=Wording(_WITH_MIXTURES, _WORDING.quantities),
                conventions=Conventions(sample_size=captures),
                convert=mixtures.with_every_weight,
            )
        return Extras(
            wording=_WORDING,
            conventions=Conventions(sample_size=captures if speaks_of_the_animal(self.declaration) else None),
            summaries=("marray", "cohorts", "totals"),
            # A subclass that writes another chain has another likelihood.
            shortcut=Shortcut(_tally, _tallied_loglik) if type(self).chain is CJS.chain else None,
            check=jolly_seber.check if self.abundance else None,
            derive_across_strata=jolly_seber.abundances if self.abundance else implied_transience,
        )


def _tally(histories: Histories) -> np.ndarray:
    """[record, outcome, interval]: lived through it and was caught; lived and was missed; was last seen."""
    interval = np.arange(histories.events.shape[1] - 1)
    first, last = histories.first[:, None], histories.last[:, None]
    alive, seen = (interval >= first) & (interval < last), histories.events[:, 1:] > 0
    return np.stack([alive & seen, alive & ~seen, (interval == last) & ~histories.lost[:, None]], axis=1)


def _tallied_loglik(real: Real, tally: Array) -> Array:
    phi, p = real["phi"], real["p"]
    caught, missed, last_seen = tally

    def one_earlier(chi: Array, interval: tuple[Array, Array]) -> tuple[Array, Array]:
        dies, missed_alive = interval
        chi = dies + missed_alive * chi
        return chi, chi

    _, chi = jax.lax.scan(one_earlier, jnp.ones_like(phi[0]), (1 - phi, phi * (1 - p)), reverse=True)

    def log_term(count: Array, chance: Array) -> Array:
        return count * jnp.log(jnp.where(count > 0, chance, 1.0))

    return (log_term(caught, phi * p) + log_term(missed, phi * (1 - p)) + log_term(last_seen, chi)).sum(
        axis=0
    )
