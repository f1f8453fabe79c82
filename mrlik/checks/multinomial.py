"""Statistics that take whole histories for the cells of a multinomial: the deviance and Fletcher's c-hat.

A *block* is the animals that share one multinomial: those of one stratum, released together, and sampled on
the same occasions.
"""

import numpy as np

from mrlik.chains.histories import Histories, conditions
from mrlik.data.rows import distinct_rows
from mrlik.engine.likelihood import Likelihood
from mrlik.errors import MrlikError, listing
from mrlik.estimates.criteria import saturated_loglik
from mrlik.estimates.result import Result
from mrlik.simulation.pooling import pooled
from mrlik.simulation.possible import count_histories

SATURATED = "the model is saturated, so it leaves nothing from which to estimate c-hat."


def check_multinomial(result: Result, statistic: str) -> None:
    if result.data.kind == "nests":
        raise MrlikError(
            f"{statistic} needs nests to share their days of checking, which a table does not record. "
            'Use the pearson method, or bootstrap or median with the statistic "pearson".'
        )
    covariates = [name for name in result.design.covariates if name in result.data.columns]
    if covariates or result.histories.lost.any():
        fault = f"individual covariates ({listing(covariates)})" if covariates else "losses on capture"
        raise MrlikError(
            f"{statistic} needs animals to share the probabilities of whole histories, "
            f"which they do not with {fault}. "
            'Use the pearson method, or bootstrap or median with the statistic "pearson".'
        )


def deviance(likelihood: Likelihood, theta: np.ndarray) -> float:
    histories = likelihood.histories
    fitted = histories.freq @ likelihood.unpooled().by_history(theta).loglik
    return 2 * (saturated_loglik(histories, _block_keys(likelihood, histories)) - fitted)


def deviance_df(likelihood: Likelihood, npar: float) -> float:
    """MARK's count: the different histories seen in each block, less the blocks and the parameters."""
    histories = likelihood.histories
    keys = _block_keys(likelihood, histories)
    n_seen = len(distinct_rows([*keys, *histories.events.T], len(histories))[0])
    # Where abundance is a parameter, the size of a block is not given but fitted, and is counted in npar.
    if any(parameter.counts_animals for parameter in likelihood.space.design.parameters):
        return n_seen - npar
    n_blocks = len(distinct_rows(keys, len(histories))[0])
    return n_seen - n_blocks - npar


def fletcher_chat(result: Result) -> float:
    """Fletcher (2012), as MARK computes it from version 9 on.

    It is Pearson's X2 over all possible histories, per degree of freedom, divided by the mean ratio of
    observed to expected counts. Both sums need only the histories that were seen.
    """
    check_multinomial(result, "Fletcher's c-hat")
    likelihood, solution = result.likelihood, result.solution
    seen = pooled(result.histories, [*_block_keys(likelihood, result.histories), *result.histories.events.T])
    first, block = distinct_rows(_block_keys(likelihood, seen), len(seen))
    generic_theta = likelihood.space.to_theta @ solution.basis @ solution.generic
    n_possible = count_histories(likelihood.space, seen.take(first), generic_theta).sum()
    n_free = n_possible - len(first)

    probability = np.exp(likelihood.unpooled(seen).by_history(result.theta).loglik)
    ratio = seen.freq / (np.bincount(block, seen.freq)[block] * probability)
    if n_free <= result.npar:
        raise MrlikError(SATURATED)
    pearson = seen.freq @ ratio - seen.freq.sum()
    mean_ratio = (ratio.sum() - len(first)) / n_free
    return float(pearson / (n_free - result.npar) / mean_ratio)


def _block_keys(likelihood: Likelihood, histories: Histories) -> list[np.ndarray]:
    """Columns, each [history], that are equal within a block."""
    design = likelihood.space.design
    return [
        design.strata.of_record[histories.record],
        *conditions(histories, design.model.given_first_event),
        histories.dot_patterns,
    ]
