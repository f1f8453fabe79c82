"""What the checks in this folder share: plain NumPy, written from the definitions, with no use of mrlik.

A study is a DataFrame as `mr.read` takes it: `ch`, `freq` (negative if lost on capture) and covariates.

The references work in years, on the records as simulated. mrlik gets them in months and rearranged, so that
one fit shows both that it is right and that neither change matters. Each further unit would compile anew.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize

DOT = -1
MONTHS = 12


class Records(NamedTuple):
    events: np.ndarray
    """[animal, occasion]: DOT, 0 for a miss, or the position of the event's code."""
    freq: np.ndarray
    lost: np.ndarray
    first: np.ndarray
    last: np.ndarray

    @property
    def end(self):
        """The last occasion that says anything about each animal."""
        return np.where(self.lost, self.last, self.events.shape[1] - 1)


def records_of(events, freq, lost):
    seen = events > 0
    return Records(events, freq, lost, seen.argmax(axis=1), seen.shape[1] - 1 - seen[:, ::-1].argmax(axis=1))


def parse(study, codes="01"):
    events = np.array([[codes.find(letter) for letter in history] for history in study.ch])
    return records_of(events, study.freq.abs().to_numpy(float), study.freq.to_numpy() < 0)


def as_study(animals, events, lost, codes="01"):
    """The animals that were caught, with their histories."""
    histories = ["".join(row) for row in np.array([*codes, "."])[events]]
    study = animals.assign(ch=histories, freq=np.where(lost, -1, 1))
    return study[(events > 0).any(axis=1)].reset_index(drop=True)


def some_animals(rng, count):
    return pd.DataFrame({"sex": rng.choice(["F", "M"], count), "mass": rng.normal(0, 1, count).round(1)})


def with_losses(rng, events, rate):
    """End some histories at a capture. None is ended before a dot, so that no dot follows a loss."""
    events, lost = events.copy(), np.zeros(len(events), bool)
    rate = np.broadcast_to(rate, events.shape)
    for t in range(events.shape[1]):
        now = (events[:, t] > 0) & (events[:, t:] != DOT).all(axis=1) & (rng.random(len(events)) < rate[:, t])
        events[now, t + 1 :] = 0
        lost |= now
    return events, lost


def rearranged(study, seed=0):
    """The same study with its records shuffled and the levels of sex reversed."""
    shuffled = study.sample(frac=1, random_state=seed).reset_index(drop=True)
    return shuffled.assign(sex=pd.Categorical(shuffled.sex, ["M", "F"]))


def renamed(study, old, new):
    return study.assign(ch=study.ch.str.translate(str.maketrans(old, new)))


def expit(x):
    return 1 / (1 + np.exp(-x))


def loglog(x):
    """Survival under a log-linear hazard, the one link whose models are the same in any unit of time."""
    return np.exp(-np.exp(x))


def slopes(function, x, step=1e-5):
    """Central differences, with the parameters on the last axis."""
    changes = [np.subtract(function(x + move), function(x - move)) for move in step * np.eye(len(x))]
    return np.stack(changes, axis=-1) / (2 * step)


def curvature(function, x, step=1e-3):
    moves, found = step * np.eye(len(x)), np.zeros((len(x), len(x)))
    for i, j in zip(*np.triu_indices(len(x)), strict=True):
        along, across = moves[i] + moves[j], moves[i] - moves[j]
        change = function(x + along) + function(x - along) - function(x + across) - function(x - across)
        found[i, j] = found[j, i] = change / (4 * step**2)
    return found


class Maximum(NamedTuple):
    beta: np.ndarray
    neg2loglik: float
    covariance: np.ndarray

    def delta(self, function):
        """The value of a function of the betas, and its covariance matrix."""
        jacobian = np.atleast_2d(slopes(function, self.beta))
        return function(self.beta), jacobian @ self.covariance @ jacobian.T

    def estimate_and_se(self, function):
        value, covariance = self.delta(function)
        return np.column_stack([value, np.sqrt(np.diag(covariance))])


def climb(loglik, beta, covariance, tolerance):
    """Newton's steps with a fixed curvature, from close to a maximum."""
    for _ in range(100):
        gradient = slopes(loglik, beta)
        step = covariance @ gradient
        if gradient @ step < tolerance:
            return beta + step
        beta = max(beta + step, beta + step / 2, key=loglik)
    raise AssertionError("the reference calculation did not converge")


def maximise(loglik, start):
    start = np.array(start, float)
    scale = abs(loglik(start))
    beta = minimize(lambda b: -loglik(b) / scale, start, method="BFGS", options={"gtol": 1e-7}).x
    beta = climb(loglik, beta, np.linalg.inv(-curvature(loglik, beta)), 1e-10)
    return Maximum(beta, -2 * loglik(beta), np.linalg.inv(-curvature(loglik, beta)))


def matrices(rows, count):
    """[animal, row, column], from entries that are numbers or have a value for each animal."""
    found = np.empty((count, len(rows), len(rows[0])))
    for i, j in np.ndindex(found.shape[1:]):
        found[:, i, j] = rows[i][j]
    return found


class Hidden(NamedTuple):
    """A hidden Markov model for each animal."""

    entry: np.ndarray
    """[animal, state, event]: the chance of the state and event of a first encounter."""
    moves: list
    """For each interval, [animal, state, next state]."""
    sights: np.ndarray
    """[animal, state, event], on later occasions."""

    def forward(self, records):
        """Each history's probability, and [animal, occasion, event]: that of its past and that event."""
        animal = np.arange(len(records.events))
        alpha, joint, end = np.zeros(self.entry.shape[:2]), [], records.end
        for t, event in enumerate(records.events.T):
            if t:
                alpha = np.einsum("na,nab->nb", alpha, self.moves[t - 1])
            joint.append(np.einsum("na,nae->ne", alpha, self.sights))
            alpha = alpha * np.where(((event == DOT) | (t > end))[:, None], 1, self.sights[animal, :, event])
            alpha = np.where((records.first == t)[:, None], self.entry[animal, :, event], alpha)
        return alpha.sum(axis=1), np.stack(joint, axis=1)

    def loglik(self, records):
        return records.freq @ np.log(self.forward(records)[0])

    def draw(self, rng, first, dots, first_event=None):
        """Events [animal, occasion] for animals marked on the occasions `first`."""
        animal, (_, _, kinds) = np.arange(len(first)), self.entry.shape
        entry = self.entry if first_event is None else self.entry * np.eye(kinds)[first_event][:, None]
        state, opening = np.divmod(_pick(rng, entry.reshape(len(first), -1)), kinds)
        events = np.zeros(dots.shape, int)
        for t in range(1, dots.shape[1]):
            state = np.where(t > first, _pick(rng, self.moves[t - 1][animal, state]), state)
            events[:, t] = _pick(rng, self.sights[animal, state]) * (t > first)
        events[dots] = DOT
        events[animal, first] = opening
        return events


def _pick(rng, weights):
    cumulative = weights.cumsum(axis=1)
    return (cumulative < rng.random((len(weights), 1)) * cumulative[:, -1:]).sum(axis=1)


def cjs(survival, p):
    """From each animal's survival over each interval, [interval, animal], and its chance of capture."""
    count = len(p)
    moves = [matrices([[phi, 1 - phi], [0, 1]], count) for phi in survival]
    return Hidden(matrices([[0, 1], [0, 0]], count), moves, matrices([[1 - p, p], [1, 0]], count))


def multistate(survival, psi, p):
    """From survival [interval, animal], moves [state, state] and capture [state, animal]."""
    states, count = p.shape
    entry, sights = np.zeros((2, count, states + 1, states + 1))
    sights[:, :, 0] = 1
    for state in range(states):
        entry[:, state, state + 1] = 1
        sights[:, state, 0], sights[:, state, state + 1] = 1 - p[state], p[state]
    moves = np.zeros((len(survival), count, states + 1, states + 1))
    moves[..., :-1, :-1] = survival[..., None, None] * psi
    moves[..., -1] = 1 - moves.sum(axis=-1)
    return Hidden(entry, list(moves), sights)
