"""The tests of U-CARE, counted animal by animal (Pradel, Wintrebert and Gimenez 2003)."""

from typing import NamedTuple

import numpy as np
from scipy.stats import chi2, fisher_exact

SPARSE = 2


class Passage(NamedTuple):
    """An animal on the occasion tested. States count from 0, and None is for no such encounter."""

    before: int | None
    now: int | None
    wait: int | None
    after: int | None
    count: float


def passages(study, i, states):
    for history, freq in zip(study.ch, study.freq, strict=True):
        past, future = history[:i].replace("0", ""), history[i + 1 :].lstrip("0")
        if future or (freq > 0 and history[i] != "0"):
            yield Passage(
                states.index(past[-1]) if past else None,
                None if history[i] == "0" else states.index(history[i]),
                len(history) - i - 1 - len(future) if future else None,
                states.index(future[0]) if future else None,
                abs(freq),
            )


def tally(animals, shape, cell):
    table = np.zeros(shape)
    for animal in animals:
        table[tuple(map(int, cell(animal)))] += animal.count
    return table


def expected(table):
    return np.outer(table.sum(axis=1), table.sum(axis=0)) / max(table.sum(), 1)


def score(table):
    table = table[np.ix_(table.any(axis=1), table.any(axis=0))]
    if min(table.shape) < 2:
        return np.zeros(2)
    if expected(table).min() < SPARSE:
        return np.array([chi2.isf(min(fisher_exact(table.astype(int)).pvalue, 1), 1), 1])
    stat = ((table - expected(table)) ** 2 / expected(table)).sum()
    return np.array([stat, (table.shape[0] - 1) * (table.shape[1] - 1)])


def merged(table, kept, absorbed):
    """With one column added into another."""
    table = table.copy()
    table[:, kept] += table[:, absorbed]
    return np.delete(table, absorbed, axis=1)


def pooled_in_time(table):
    end = -1
    while table.shape[1] > 2 and expected(table).min() < SPARSE:
        table = merged(table, -2 if end else 1, end)
        if table[:, -1 - end].sum() < table[:, end].sum():
            end = -1 - end
    return table


def pooled_by_size(table, bases=0):
    """Merge at the sparsest cell. The last `bases` rows are never merged."""
    fewest = max(bases + 1, 2)
    while min(table.shape) > 1 and max(table.shape) > fewest:
        rows, columns = table.shape
        candidates = expected(table)[: rows - bases if columns <= fewest else rows]
        least, column, row = min((value, j, i) for (i, j), value in np.ndenumerate(candidates))
        if least >= SPARSE:
            break
        fuller_row = table[row].mean() > table[:, column].mean()
        if row >= rows - bases or rows <= fewest or (columns > fewest and fuller_row):
            partner = min((j for j in range(columns) if j != column), key=lambda j: table[:, j].sum())
            table = merged(table, column, partner)
        else:
            partner = min((i for i in range(rows - bases) if i != row), key=lambda i: table[i].sum())
            table = merged(table.T, row, partner).T
    return table


def score_mixture(table, bases):
    """Are the upper rows mixtures of the last `bases`? By plain EM, until the fitted counts stand still."""
    table = pooled_by_size(table, bases)
    table = table[np.ix_(table.any(axis=1), table.any(axis=0))]
    mixed, pure = table[:-bases], table[-bases:]
    weights, cells = np.full((len(mixed), bases), 1 / bases), (pure + 1) / (pure + 1).sum(axis=1)[:, None]
    fitted, before = table, np.inf
    while np.abs(fitted - before).max() > 1e-10:
        shares = weights[:, :, None] * cells * (mixed / (weights @ cells))[:, None]
        weights, cells = shares.sum(axis=2), shares.sum(axis=0) + pure
        weights, cells = weights / weights.sum(axis=1)[:, None], cells / cells.sum(axis=1)[:, None]
        before, fitted = fitted, table.sum(axis=1)[:, None] * np.vstack([weights @ cells, cells])
    stat = ((table - fitted) ** 2 / np.maximum(fitted, 1e-12)).sum()
    return np.array([stat, len(mixed) * (table.shape[1] - bases)])


def single_state(animals, waits):
    released = [a for a in animals if a.now is not None]
    returned = [a for a in released if a.after is not None]
    yield "3.SR", None, score(tally(released, (2, 2), lambda a: (a.before is None, a.after is None)))
    yield (
        "3.SM",
        None,
        score(pooled_in_time(tally(returned, (2, waits), lambda a: (a.before is None, a.wait)))),
    )
    known = [a for a in animals if a.after is not None and (a.now, a.before) != (None, None)]
    if waits > 1:
        yield "2.CT", None, score(tally(known, (2, 2), lambda a: (a.now is not None, a.wait > 0)))
    if waits > 2:
        table = tally(known, (2, waits), lambda a: (a.now is not None, a.wait))
        yield "2.CL", None, score(pooled_in_time(table[:, 1:]))


def several_states(animals, waits, states):
    s = len(states)
    for now, state in enumerate(states):
        released = [a for a in animals if a.now == now]
        returned = [a for a in released if a.after is not None]
        old = [a for a in released if a.before is not None]
        paths = tally(
            [a for a in old if a.after is not None], (s, waits, s), lambda a: (a.before, a.wait, a.after)
        )
        parts = [
            tally(returned, (2, waits * s), lambda a: (a.before is not None, a.wait * s + a.after)),
            tally(old, (s, 2), lambda a: (a.before, a.after is None)),
            *(paths[:, :, after] for after in range(s)),
        ]
        yield "3G.SR", state, score(tally(released, (2, 2), lambda a: (a.before is None, a.after is None)))
        yield "3G.Sm", state, sum(score(pooled_by_size(part)) for part in parts)
        yield "WBWA", state, score(pooled_by_size(paths.sum(axis=1)))
    known = [a for a in animals if a.after is not None and (a.now, a.before) != (None, None)]
    table = tally(
        known, (2 * s, waits, s), lambda a: (a.before if a.now is None else s + a.now, a.wait, a.after)
    )
    if waits > 1:
        yield "M.ITEC", None, score_mixture(np.hstack([table[:, 0], table[:, 1:].sum(axis=1)]), s)
    if waits > 2:
        yield "M.LTEC", None, score_mixture(table[:, 1:].reshape(2 * s, -1), s)


def components(study, states):
    """The statistic and df by test, sex, occasion (from 1) and state, where that sex was sampled."""
    found = {}
    for sex, group in study.groupby("sex", observed=True):
        sampled = [t for t in range(len(group.ch.iloc[0])) if group.ch.str[t].isin(list(states)).any()]
        histories = ["".join(history[t] for t in sampled).replace(".", "0") for history in group.ch]
        for i in range(1, len(sampled) - 1):
            animals, waits = list(passages(group.assign(ch=histories), i, states)), len(sampled) - 1 - i
            tests = (
                several_states(animals, waits, states) if len(states) > 1 else single_state(animals, waits)
            )
            found |= {(test, sex, sampled[i] + 1, state): figures for test, state, figures in tests}
    return found
