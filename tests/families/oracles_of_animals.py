"""As in `oracles`, for the models with sightings, states, hidden classes, stopovers and recruitment.

`real(name, **labels)` gives a parameter per unit time. `history` is cut short at a loss, and `whole` is not.
"""

import itertools
import re
from functools import partial
from math import lgamma, log, prod

from tests.families.oracles import cjs, closed, detection, times_of


def missed(history):
    return re.sub("[^.]", "0", history)


def first_seen(history):
    return len(history) - len(history.lstrip("0."))


def in_periods(history, periods):
    edges = itertools.accumulate(periods, initial=0)
    return [history[a:b] for a, b in itertools.pairwise(edges) if history[a:b]]


def class_weights(real, classes, **labels):
    weights = [real("pi", mixture=number, **labels) for number in range(1, classes)]
    return dict(enumerate([*weights, 1 - sum(weights)], 1))


def cjs_with_classes(history, real, gaps, classes):
    """Pledger, Pollock and Norris (2003)."""
    weights = class_weights(real, classes)
    return sum(weight * cjs(history, partial(real, mixture=own), gaps) for own, weight in weights.items())


def barker(history, real, gaps):
    """Barker (1997): a sum over the interval of death, and over where the animal is on each occasion."""
    times, first, live, between = times_of(gaps), first_seen(history) // 2, history[::2], history[1::2]

    def at_least_once(name, j):
        return 1 - (1 - real(name, time=times[j])) ** gaps[j]

    def survives(j):
        sighted = at_least_once("R", j)
        chances = {"0": 1 - sighted, "2": sighted, "1": 0, ".": 1}
        return real("S", time=times[j]) ** gaps[j] * chances[between[j]]

    def dies(j):
        r, sighted = real("r", time=times[j]), at_least_once("R_p", j)
        chances = {"0": (1 - r) * (1 - sighted), "2": (1 - r) * sighted, "1": r, ".": 1}
        return (1 - real("S", time=times[j]) ** gaps[j]) * chances[between[j]]

    def captures_until(last):
        total = 0
        for path in itertools.product((True, False), repeat=last - first):
            chance = 1
            for j, (was_here, is_here) in enumerate(itertools.pairwise((True, *path)), first):
                here = real("F", time=times[j]) ** gaps[j] if was_here else at_least_once("F_p", j)
                caught = detection(live[j + 1], real("p", time=times[j + 1]) if is_here else 0)
                chance *= (here if is_here else 1 - here) * caught
            total += chance
        return total

    total = prod(map(survives, range(first, len(between)))) * captures_until(len(live) - 1)
    for death in range(first, len(between)):
        if not history[2 * death + 2 :].strip("0."):
            total += prod(map(survives, range(first, death))) * dies(death) * captures_until(death)
    return total


def movement(real, options):
    """The chance of each move, the one got by subtraction included."""
    states = [*options["states"], *options["unobservable"]]

    def moves(state, to, time):
        rest = options["subtract"].get(state, state)
        named = {other: real("psi", state=state, to=other, time=time) for other in states if other != rest}
        return named.get(to, 1 - sum(named.values()))

    return states, moves


def live_dead_with_states(history, real, gaps, options):
    """A sum over the interval of death, and over the state on each occasion until then."""
    times, first, live, dead = times_of(gaps), first_seen(history) // 2, history[::2], history[1::2]
    states, moves = movement(real, options)

    def survives(state, j):
        return real("S", state=state, time=times[j]) ** gaps[j]

    total = 0
    for last in range(first, len(live)):
        if history[2 * last + 2 :].strip("0.") or "1" in dead[:last]:
            continue
        for later in itertools.product(states, repeat=last - first):
            path, chance = (live[first], *later), 1
            for j, (state, to) in enumerate(itertools.pairwise(path), first):
                p = real("p", state=to, time=times[j + 1]) if to in options["states"] else 0
                seen = {".": 1, "0": 1 - p, to: p}.get(live[j + 1], 0)
                chance *= survives(state, j) * moves(state, to, times[j]) * seen
            if last < len(dead):
                lives, r = survives(path[-1], last), real("r", state=path[-1], time=times[last])
                outlives_the_study = last == len(live) - 1 and dead[last] != "1"
                chance *= (1 - lives) * detection(dead[last], r) + lives * outlives_the_study
            total += chance
    return total


def stays(real, session, samples, remainder):
    """The chance of each first and last sample of a stopover, numbered from 1."""
    by_subtraction = 1 if remainder == "first" else samples
    numbers = range(1, samples + 1)
    pent = {j: real("pent", session=session, time=j) for j in numbers if j != by_subtraction}
    pent[by_subtraction] = 1 - sum(pent.values())
    chances = {}
    for arrival, last in itertools.combinations_with_replacement(numbers, 2):
        phi = [real("phi", session=session, time=j, tsa=j - arrival) for j in range(arrival, samples)] + [0]
        chances[arrival, last] = pent[arrival] * prod(phi[: last - arrival]) * (1 - phi[last - arrival])
    return chances


def stopover(part, real, session, samples, remainder):
    """One period's history for an animal that comes in it."""

    def given_stay(arrival, last):
        return prod(
            detection(code, real("p", session=session, time=j) if arrival <= j <= last else 0)
            for j, code in enumerate(part, 1)
        )

    return sum(
        chance * given_stay(*stay) for stay, chance in stays(real, session, samples, remainder).items()
    )


def robust_with_states(history, whole, real, periods, gaps, options, within):
    """A sum over the state in each period after the first capture. None is the dead state.

    `within(part, period, state)` is the chance of a period's part, in 0 and 1, for an animal in that state.
    """
    times, parts = times_of(gaps), in_periods(history, periods)
    states, moves = movement(real, options)
    first, start = next((j, part.strip("0.")[0]) for j, part in enumerate(parts) if part.strip("0."))

    def seen(period, state):
        part = parts[period]
        if state not in options["states"]:
            return not part.strip("0.")
        return within(part.replace(state, "1"), period, state) if set(part) <= {"0", ".", state} else 0

    total = 0
    for path in itertools.product([*states, None], repeat=len(parts) - first - 1):
        chance = 1
        for j, (state, to) in enumerate(itertools.pairwise((start, *path)), first):
            lives = real("S", state=state, time=times[j]) ** gaps[j] if state else 0
            chance *= 1 - lives if to is None else lives and lives * moves(state, to, times[j])
            chance *= seen(j + 1, to)
        total += chance
    p_star = 1 - within(missed(in_periods(whole, periods)[first]), first, start)
    return seen(first, start) / p_star * total


def never_caught_term(caught, f0, p_star):
    """The logarithm of what turns a period's conditional likelihood into the full one."""
    return lgamma(caught + f0 + 1) - lgamma(f0 + 1) + caught * log(p_star) + f0 * log(1 - p_star)


def seniority(history, real, gaps):
    """Pradel (1996), given the last capture: a sum over the first occasion in the population."""
    times, last = times_of(gaps), len(history.rstrip("0.")) - 1

    def was_there_before(j):
        return real("gamma", time=times[j]) ** gaps[j - 1] if j else 0

    return sum(
        (1 - was_there_before(entry))
        * prod(map(was_there_before, range(entry + 1, last + 1)))
        * prod(detection(history[j], real("p", time=times[j])) for j in range(entry, last))
        for entry in range(first_seen(history) + 1)
    )


def survival_and_recruits(real, gaps, form):
    """Over each whole interval, for each animal at its start."""
    times = times_of(gaps)
    for j, gap in enumerate(gaps):
        phi = real("phi", time=times[j])
        own = real("f" if form == "link_barker" else form, time=times[j + (form == "gamma")])
        if form == "link_barker":
            yield phi**gap, own**gap
        else:
            yield phi**gap, {"f": phi + own, "lam": own, "gamma": phi / own}[form] ** gap - phi**gap


def recruitment(history, real, gaps, form, p):
    """Link and Barker (2005): the expected number with a history, over the expected number caught.

    `p` has the chance of capture on every occasion, which is 0 where there was no effort.
    """
    phi, f = zip(*survival_and_recruits(real, gaps, form), strict=True)
    entrants = [1, *(prod(phi[i] + f[i] for i in range(j)) * f[j] for j in range(len(gaps)))]

    def expected(codes):
        total = sum(entrants[len(codes) :]) * ("1" not in codes)
        for entry, last in itertools.combinations_with_replacement(range(len(codes)), 2):
            leaves = 1 if last == len(codes) - 1 else 1 - phi[last]
            seen = prod(detection(code, p[j] * (entry <= j <= last)) for j, code in enumerate(codes))
            total += entrants[entry] * prod(phi[entry:last]) * leaves * seen
        return total

    return expected(history) / (sum(entrants) - expected("0" * len(p)))


def robust_recruitment(history, whole, real, periods, gaps, form):
    """`recruitment` of the pooled periods with p* for p, times each period's part given some capture."""
    within = [partial(closed, real=real, mixtures=1, session=time) for time in times_of(gaps)]
    p_star = [1 - within[j](missed(part)) for j, part in enumerate(in_periods(whole, periods))]
    parts = in_periods(history, periods)
    pooled = "".join("1" if "1" in part else "0" for part in parts)
    given_capture = prod(within[j](part) / p_star[j] for j, part in enumerate(parts) if "1" in part)
    return recruitment(pooled, real, gaps, form, p_star) * given_capture
