"""The probability of one history, written straight from the papers by listing every way it can happen.

`real(name, **labels)` gives a parameter per unit time. A history is text, cut short at a loss on capture.
"""

import itertools
from math import log, prod


def times_of(gaps):
    return list(itertools.accumulate(gaps, initial=1))


def detection(code, p):
    return {"1": p, "0": 1 - p, ".": 1}[code]


def _missed(history):
    return history.replace("1", "0")


def _first(history):
    return len(history) - len(history.lstrip("0."))


def _visit(history, arrival, staying, p):
    """An animal present on occasion `arrival` stays until some later one, and is seen only meanwhile."""
    total = 0
    for last in range(arrival, len(history)):
        if "1" not in history[:arrival] + history[last + 1 :]:
            leaves = 1 if last == len(history) - 1 else 1 - staying(last)
            seen = prod(detection(history[j], p(j)) for j in range(arrival, last + 1))
            total += prod(map(staying, range(arrival, last))) * leaves * seen
    return total


def _arrivals(history, entry, staying, p):
    """`entry` covers the whole period, so it is longer than a history that a loss cut short."""
    unseen = 0 if "1" in history else sum(entry[len(history) :])
    return unseen + sum(entry[j] * _visit(history, j, staying, p) for j in range(len(history)))


def cjs(history, real, gaps):
    times, first = times_of(gaps), _first(history)
    return _visit(
        history,
        first,
        lambda j: real("phi", time=times[j]) ** gaps[j],
        lambda j: 1 if j == first else real("p", time=times[j]),
    )


def transient(history, real, gaps):
    """Genovart and Pradel (2019)."""
    first = _first(history)
    tau = real("tau", time=times_of(gaps)[first]) if first < len(gaps) else 0
    return (1 - tau) * cjs(history, real, gaps) + tau * (history.count("1") == 1)


def closed(history, real, mixtures, session=None):
    """Pledger (2000), not conditional on capture."""
    weights = [real("pi", session=session, mixture=m) for m in range(1, mixtures)]
    return sum(
        weight
        * prod(
            detection(code, real("c" if "1" in history[:j] else "p", session=session, mixture=m, time=j + 1))
            for j, code in enumerate(history)
        )
        for m, weight in enumerate([*weights, 1 - sum(weights)], 1)
    )


def entries(real, session, samples):
    later = [real("pent", session=session, time=j + 1) for j in range(1, samples)]
    return [1 - sum(later), *later]


def season(history, real, session, samples):
    """Kendall and Bjorkland (2001): one period's history for an available animal."""
    return _arrivals(
        history,
        entries(real, session, samples),
        lambda j: real("phi", session=session, time=j + 1),
        lambda j: real("p", session=session, time=j + 1),
    )


def residence_time(real, session, samples):
    """The mean number of samples for which an animal is present."""
    staying = [real("phi", session=session, time=j + 1) for j in range(samples - 1)] + [0]
    return sum(
        share * prod(staying[arrival:last]) * (1 - staying[last]) * (last - arrival + 1)
        for arrival, share in enumerate(entries(real, session, samples))
        for last in range(arrival, samples)
    )


def catchable(phi):
    """Kendall and Bjorkland's alpha."""
    return (phi - 1) / log(phi)


def robust(history, whole, periods, within, survival, available):
    """A sum over whether the animal is here, away or dead in each period after its first.

    `whole` is the history before it was cut short. `within(part, period)` is the probability of a period's
    part for an available animal, and `available(period, was_available)` that of being one.
    """
    edges = list(itertools.accumulate(periods, initial=0))
    parts = [history[a:b] for a, b in itertools.pairwise(edges) if history[a:b]]
    first = next(number for number, part in enumerate(parts) if "1" in part)
    caught = 1 - within(_missed(whole[edges[first] : edges[first + 1]]), first)
    total = 0
    for path in itertools.product(("here", "away", "dead"), repeat=len(parts) - first - 1):
        chance = within(parts[first], first) / caught
        for period, (before, now) in enumerate(itertools.pairwise(("here", *path)), first + 1):
            if before == "dead":
                chance *= now == "dead"
            else:
                lives, comes = survival(period - 1), available(period, before == "here")
                chance *= {"here": lives * comes, "away": lives * (1 - comes), "dead": 1 - lives}[now]
            chance *= within(parts[period], period) if now == "here" else "1" not in parts[period]
        total += chance
    return total


def multistate(history, real, gaps, states, observable, subtract):
    """Brownie et al. (1993). None is the dead state."""
    times, first = times_of(gaps), _first(history)

    def moves(state, to, time):
        rest = subtract.get(state, state)
        named = {other: real("psi", state=state, to=other, time=time) for other in states if other != rest}
        return named.get(to, 1 - sum(named.values()))

    total = 0
    for path in itertools.product([*states, None], repeat=len(history) - first - 1):
        chance = 1
        for j, (state, to) in enumerate(itertools.pairwise((history[first], *path)), first):
            lives = real("S", state=state, time=times[j]) ** gaps[j] if state else 0
            chance *= 1 - lives if to is None else lives and lives * moves(state, to, times[j])
            p = real("p", state=to, time=times[j + 1]) if to in observable else 0
            chance *= {".": 1, "0": 1 - p, to: p}.get(history[j + 1], 0)
        total += chance
    return total


def superpopulation(history, whole, entry, real, gaps):
    """Schwarz and Arnason (1996), given capture. `entry` is proportional to the numbers entering."""
    times = times_of(gaps)
    rates = lambda j: real("phi", time=times[j]) ** gaps[j], lambda j: real("p", time=times[j])
    return _arrivals(history, entry, *rates) / (sum(entry) - _arrivals(_missed(whole), entry, *rates))


def pradel(history, real, gaps, growth):
    """Pradel's (1996) own form, in which seniority reads the history backwards from its first capture."""
    times = times_of(gaps)
    phi = [real("phi", time=time) ** gap for time, gap in zip(times, gaps, strict=False)]
    lam = [growth(j) ** gap for j, gap in enumerate(gaps)]
    p = [real("p", time=time) for time in times]
    unseen_before = [1]
    for j in range(len(gaps)):
        seniority = phi[j] / lam[j]
        unseen_before.append(1 - seniority + seniority * (1 - p[j]) * unseen_before[j])
    newly_caught = [prod(lam[:j]) * unseen_before[j] * p[j] for j in range(len(times))]
    return newly_caught[_first(history)] / sum(newly_caught) * cjs(history, real, gaps)


def recovery(history, real, gaps, form):
    """Seber (1970) and Brownie et al. (1985)."""
    times, release = times_of(gaps), _first(history) // 2

    def survival(j):
        return real("S", time=times[j]) ** gaps[j]

    def recovered_in(j):
        rate = (1 - survival(j)) * real("r", time=times[j]) if form == "seber" else real("f", time=times[j])
        return prod(map(survival, range(release, j))) * rate

    year = history[1::2].find("1")
    return recovered_in(year) if year >= 0 else 1 - sum(map(recovered_in, range(release, len(gaps))))


def known_fate(history, real, gaps):
    survival = [real("S", time=time) ** gap for time, gap in zip(times_of(gaps), gaps, strict=False)]
    return prod({"10": S, "11": 1 - S, "00": 1}[history[2 * j : 2 * j + 2]] for j, S in enumerate(survival))


def live_dead(history, real, gaps):
    """Burnham (1993): a sum over the interval of death, and the last occasion on the study area."""
    times, first, count = times_of(gaps), _first(history) // 2, len(gaps)
    live, dead = history[::2], history[1::2]
    survival = [real("S", time=times[j]) ** gaps[j] for j in range(count)] + [0]
    total = 0
    for death in range(first, count + 1):
        if "1" in dead[:death] + dead[death + 1 :]:
            continue
        report = detection(dead[death], real("r", time=times[death])) if death < count else 1
        if "1" not in live[death + 1 :]:
            on_area = _visit(
                live[: death + 1],
                first,
                lambda j: real("F", time=times[j]),
                lambda j: 1 if j == first else real("p", time=times[j]),
            )
            total += prod(survival[first:death]) * (1 - survival[death]) * report * on_area
    return total
