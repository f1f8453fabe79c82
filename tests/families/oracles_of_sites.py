"""As in `oracles`, for sites and nests."""

import itertools
from math import prod

import numpy as np
from scipy import stats

from tests.families.oracles import detection, times_of
from tests.families.oracles_of_animals import class_weights, in_periods


def nest(found, last_active, last_checked, failed, survival):
    """Dinsmore, White and Knopf (2002): a sum over the day of failure. `survival(day)` is to the next."""

    def active_on(day):
        return prod(map(survival, range(found, day)))

    if not failed:
        return active_on(last_active)
    return sum(active_on(day) * (1 - survival(day)) for day in range(last_active, last_checked))


def turnover(real, gaps, form):
    """psi in each season, and epsilon and gamma between them (MacKenzie et al. 2003)."""
    times = times_of(gaps)
    psi, epsilon, gamma = [real("psi", time=times[0])], [], []
    for time, following in itertools.pairwise(times):
        now = psi[-1]
        if form == "epsilon_gamma":
            empties, fills = real("epsilon", time=time), real("gamma", time=time)
        elif form == "psi_epsilon":
            empties = real("epsilon", time=time)
            fills = (real("psi", time=following) - now * (1 - empties)) / (1 - now)
        else:
            fills = real("gamma", time=time)
            empties = 1 - (real("psi", time=following) - (1 - now) * fills) / now
        psi.append(now * (1 - empties) + (1 - now) * fills)
        epsilon.append(empties)
        gamma.append(fills)
    return psi, epsilon, gamma


def occupancy_paths(history, real, periods, gaps, form="epsilon_gamma", mixtures=1):
    """The joint chance of the history and of each way for the site to be occupied or not in the seasons."""
    psi, epsilon, gamma = turnover(real, gaps, form)

    def if_occupied(part, session):
        return sum(
            weight
            * prod(
                detection(code, real("p", session=session, mixture=own, time=j))
                for j, code in enumerate(part, 1)
            )
            for own, weight in class_weights(real, mixtures, session=session).items()
        )

    chances = {}
    for path in itertools.product((False, True), repeat=len(periods)):
        chance = 1
        for j, (part, session) in enumerate(zip(in_periods(history, periods), times_of(gaps), strict=True)):
            occupied = psi[0] if j == 0 else 1 - epsilon[j - 1] if path[j - 1] else gamma[j - 1]
            chance *= occupied * if_occupied(part, session) if path[j] else (1 - occupied) * ("1" not in part)
        chances[path] = chance
    return chances


def numbers_at_a_site(real, abundance, most):
    """The chances of 0, 1 and so on. The last is that of `most` or more."""
    mean = real("lam")
    if abundance == "poisson":
        distribution = stats.poisson(mean)
    else:
        extra = real("extra_variance")
        distribution = stats.nbinom(mean**2 / extra, mean / (mean + extra))
    return np.append(distribution.pmf(np.arange(most)), distribution.sf(most - 1))


def royle_nichols(history, real, abundance, most):
    """Royle and Nichols (2003): the joint chance of the history and of each number of animals."""
    number = np.arange(most + 1)
    visits = (detection(code, 1 - (1 - real("r", time=j)) ** number) for j, code in enumerate(history, 1))
    return numbers_at_a_site(real, abundance, most) * prod(visits)
