"""What a fit says of each record's hidden state, given its history."""

import numpy as np
import pandas as pd

from mrlik.chains.smoothing import smoothed_states
from mrlik.design.labels import label_name
from mrlik.engine.filters import filters
from mrlik.errors import MrlikError
from mrlik.estimates.confidence import table_of, wald_intervals
from mrlik.estimates.result import Result
from mrlik.estimates.solved import Solved
from mrlik.estimates.status import Evaluation, Ranges, classify
from mrlik.estimates.traces import Trace

_STEP = 1e-6
"""Of the forward differences, in logits. Each takes a pass over the data."""
_ROUNDING = 1e-13
"""A probability this near 1 is that of a site where the species was seen."""
_OWN_LABELS = ("record", "ch", "freq", "time")


def given_history(result: Result) -> pd.DataFrame:
    hidden, solution = result.model.extras.hidden, result.solution
    if not hidden:
        raise MrlikError(f"the {result.model.family} family estimates no hidden state. Occupancy models do.")

    def at(theta: np.ndarray) -> Evaluation:
        steps = _STEP * np.eye(len(theta))
        value = _means(result, theta)
        slopes = [(_means(result, theta + step) - value) / _STEP for step in steps]
        return Evaluation(value, np.reshape(slopes, (len(theta), len(value))).T)

    here = at(solution.theta)
    # As in `derive`, a regular fit needs no slopes at the generic point.
    generic = (
        Evaluation(_means(result, solution.generic), here.jacobian)
        if result.is_regular
        else at(solution.generic)
    )
    scale = np.repeat([own.scale for own in hidden], len(here.value) // len(hidden))
    trace = Trace(lambda theta: _means(result, theta), np.inf)
    ranges = Ranges(scale, np.zeros(len(scale)))
    estimates = classify(solution, here, generic, ranges, trace, composite=result.has_boundary)
    intervals = wald_intervals(estimates, result.chat, result.confidence)
    return table_of(_labels(result), estimates, intervals, result.chat)


def _means(solved: Solved, theta: np.ndarray) -> np.ndarray:
    """By quantity, record and period, at a point in the coordinates of the solution."""
    space, histories, firsts = solved.space, solved.histories, solved.design.study.edges[:-1]
    by_state = np.array([own.by_state for own in solved.model.extras.hidden], float)
    means = np.zeros((len(by_state), len(solved.data), len(firsts)))
    for rows, walk in filters(space, histories, space.to_theta @ (solved.solution.basis @ theta)):
        means[:, histories.record[rows]] = np.einsum("qs,psn->qnp", by_state, smoothed_states(walk)[firsts])
    return np.where(np.abs(means - 1) < _ROUNDING, 1, means).ravel()


def _labels(solved: Solved) -> pd.DataFrame:
    """A record is known by its place, and by those of its columns that are not measurements."""
    data, study = solved.data, solved.design.study
    names = [own.name for own in solved.model.extras.hidden]
    shape = (len(names), len(data), len(study.periods))
    quantity, record, period = np.indices(shape).reshape(len(shape), -1)
    words = {
        f"{name}_" if name in _OWN_LABELS else label_name(name): column.to_numpy()[record]
        for name, column in data.columns.items()
        if column.dtype != float
    }
    when = {"time": study.times[period]} if len(study.periods) > 1 else {}
    own = {"record": record + 1, "ch": data.histories[record], "freq": data.freq[record]}
    return pd.DataFrame({"name": np.array(names)[quantity], **own, **words, **when})


def chance_of_the_last_state(solved: Solved) -> float:
    """The greatest with which any history starts there."""
    walks = filters(solved.space, solved.histories, solved.theta)
    by_chain = (np.split(walk.chain.initial[0], walk.n_chains) for _, walk in walks)
    return max(float(np.sum(initial, axis=0)[-1].max()) for initial in by_chain)
