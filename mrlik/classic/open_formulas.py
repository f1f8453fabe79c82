"""The Jolly-Seber estimates and large-sample variances of Pollock et al. (1990), for any number of ages.

Symbols are the monograph's. Arrays are [age class, period], or [age class, interval] for survival and
births. A cell that the data cannot give is NaN.
"""

from dataclasses import dataclass

import numpy as np

from mrlik.classic.counts import Counts

ADJUSTMENTS = ("standard", "all", "none")


@dataclass(frozen=True)
class Quantity:
    estimate: np.ndarray
    variance: np.ndarray
    """From sampling alone: the error in what happened to this population."""
    chance: np.ndarray | None = None
    """What the randomness of deaths adds to the variance, where it is counted."""
    cov_next: np.ndarray | None = None
    """Covariance with the same animals' estimate one period later."""
    cov_older: np.ndarray | None = None
    """Covariance with the next age class's estimate in the same period."""

    @property
    def full_variance(self) -> np.ndarray:
        return self.variance if self.chance is None else self.variance + self.chance


class JollySeber:
    """The estimates M, N, p, phi and B from one set of counts.

    `adjust` is "none" for maximum likelihood, "standard" for the bias adjustment with an unadjusted M under
    the survival ratio (equation 4.8), or "all" to adjust that M too.

    Attributes:
        none_marked: Where no marked animal can be alive, so that M is 0 without error.
        unbounded: Where M is finite only because of the bias adjustment.
    """

    def __init__(self, counts: Counts, adjust: str = "standard", unmarked_counted: bool = False) -> None:
        self.counts = counts
        self.none_marked = _none_marked(counts)
        # Where no released animal came back (r = 0), the bias adjustment alone keeps M finite. That needs
        # a release, and missed animals to scale up: otherwise M would be just the number known alive.
        self.unbounded = (counts.r == 0) & (counts.R > 0) & (counts.z > 0) & (adjust != "none")
        with np.errstate(all="ignore"):
            self._estimate_numbers(adjusted=adjust != "none")
            self._estimate_survival(adjusted_below=adjust == "all")
            self._estimate_births(unmarked_counted)

    def _marked(self, adjusted: bool) -> np.ndarray:
        c = self.counts
        plus = 1 if adjusted else 0
        defined = (c.r > 0) & (c.T > 0)
        if adjusted:
            defined |= self.unbounded
        known = np.where(defined, c.m + (c.R + plus) * c.z / (c.r + plus), np.nan)
        return np.where(self.none_marked, 0, known)

    def _ahead(self, values: np.ndarray) -> np.ndarray:
        """The value for the class that each class has joined by the end of each interval."""
        return values[self.counts.next_class, 1:]

    def _estimate_numbers(self, adjusted: bool) -> None:
        c = self.counts
        plus = 1 if adjusted else 0
        M = self._marked(adjusted)
        # The squared CV of the rate of return r / R, and the marked animals at large just after the sample.
        g = np.where(self.none_marked, 0, 1 / c.r - 1 / c.R)
        W = M - c.m + c.R
        self.M = Quantity(M, (M - c.m) * W * g)
        self._g, self._W = g, W
        self._cv2_of_M = self.M.variance / M**2

        N = np.where((M > 0) & (c.m + plus > 0), (c.n + plus) * M / (c.m + plus), np.nan)
        # The monograph's two forms agree but for the bias adjustment.
        marked_share = (N - M) / (N * c.m) if c.classes == 1 else 1 / c.m - 1 / c.n
        self.N = Quantity(N, np.maximum(N * (N - c.n) * (W * g / M + marked_share), 0))

        p = c.m / M
        self.p = Quantity(p, (p * (1 - p)) ** 2 * (g + 1 / c.m + np.where(c.z > 0, 1 / c.z, 0)))

    def _estimate_survival(self, adjusted_below: bool) -> None:
        c, M, ahead = self.counts, self.M.estimate, self._ahead
        self._at_risk = (self._marked(adjusted_below) - c.m + c.R)[:, :-1]
        # The two oldest classes both end up in the oldest, whose M is shared out by their recaptures.
        self._share = (c.r + c.z)[:, :-1] / ahead(c.T)
        phi = ahead(M) * self._share / self._at_risk

        # The squared CV of phi has a term for the M at the end, one for its sharing, and one for the start.
        self._sharing = ahead((1 - c.T / M) / c.T)
        self._cv2_at_start = ((M - c.m) * self._g / self._W)[:, :-1]
        cv2_at_end = ahead(self._cv2_of_M)
        variance = phi**2 * (cv2_at_end + self._sharing * (1 / self._share - 1) + self._cv2_at_start)

        following = ahead(with_last_unknown(phi))
        cov_next = -phi * following * ahead((M - c.m) * self._g / M)
        cov_older = None
        if c.classes > 1:
            cov_older = np.zeros_like(phi)
            cov_older[-2] = phi[-2] * phi[-1] * (cv2_at_end - self._sharing)[-1]
            cov_older[-1] = np.nan
        self.phi = Quantity(phi, variance, phi * (1 - phi) / self._at_risk, cov_next, cov_older)

    def _estimate_births(self, unmarked_counted: bool) -> None:
        c, M, N, phi = self.counts, self.M.estimate, self.N.estimate, self.phi.estimate
        missed, unmarked = (N - c.n)[:, :-1], (N - M)[:, :-1]
        at_large = N[:, :-1] if unmarked_counted else missed + c.R[:, :-1]
        survivors = phi * at_large
        # The variance that N would have if M were known.
        given_M = (N - c.n) * (N - M) / c.m
        from_source = (
            self._cv2_at_start * (phi * unmarked * (c.R / M)[:, :-1]) ** 2
            + missed * survivors * unmarked * np.maximum(1 - phi, 0) / (N * self._W)[:, :-1]
            + phi**2 * given_M[:, :-1]
        )
        if_all_shared = self._ahead(M) * at_large / self._at_risk

        births, variance = np.full((2, *phi.shape), np.nan)
        for age, sources in birth_sources(c).items():
            kept = survivors[sources].sum(axis=0)
            births[age] = N[age, 1:] - kept
            spread = (self._share * if_all_shared**2)[sources].sum(axis=0) - kept**2
            variance[age] = (
                births[age] ** 2 * self._cv2_of_M[age, 1:]
                + given_M[age, 1:]
                + from_source[sources].sum(axis=0)
                + self._sharing[sources[0]] * spread
            )
        cov_next = None
        if c.classes == 1:
            following = with_last_unknown(phi[:, 1:])
            through_marked = births * ((N - c.n) * (N - M) * c.R * self._g / (N * M))[:, 1:]
            cov_next = -following * (through_marked + given_M[:, 1:])
        self.B = Quantity(births, np.maximum(variance, 0), cov_next=cov_next)


def with_last_unknown(values: np.ndarray) -> np.ndarray:
    """[age class, period], with one more period of NaN."""
    return np.pad(values, [(0, 0), (0, 1)], constant_values=np.nan)


def birth_sources(counts: Counts) -> dict[int, list[int]]:
    """For each class whose recruits can be estimated, the classes whose survivors are not recruits.

    The young cannot be counted, so their survivors cannot be told from immigrants.
    """
    sources: dict[int, list[int]] = {}
    for age in counts.marked_classes:
        sources.setdefault(int(counts.next_class[age]), []).append(age)
    return sources


def _none_marked(counts: Counts) -> np.ndarray:
    possible = counts.T > 0
    for period in range(1, len(counts.times)):
        before = possible[:, period - 1] | (counts.R[:, period - 1] > 0)
        possible[counts.next_class[before], period] = True
    return ~possible
