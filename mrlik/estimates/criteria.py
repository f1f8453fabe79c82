"""Effective sample size, the saturated model and AICc, by MARK's conventions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from mrlik.chains.histories import Histories, captures, conditions, releases
from mrlik.data.encounters import Data
from mrlik.data.options import is_number
from mrlik.data.rows import distinct_rows
from mrlik.design.design import Design
from mrlik.design.study import Study
from mrlik.errors import MrlikError, check_choice, unknown

SAMPLE_SIZES = ("releases", "primary_releases", "captures", "animals")
CRITERIA = AICC, AIC, BIC = ("AICc", "AIC", "BIC")
MOST_PARAMETERS = 10**9
"""A stated count may exceed the betas, but must fit a column of the model table."""
CHAT_METHODS = ("pearson", "tests", "fletcher", "bootstrap", "median")


def check_chat(chat: float | str | None) -> None:
    if isinstance(chat, str):
        check_choice("c-hat method", chat, CHAT_METHODS)
    elif chat is not None and not (is_number(chat) and chat > 0):
        raise MrlikError(f"chat is a positive number or one of {', '.join(CHAT_METHODS)}; not {chat!r:.40}.")


def check_n_eff(n_eff: float | str | None) -> None:
    if isinstance(n_eff, str):
        check_choice("effective sample size", n_eff, SAMPLE_SIZES)
    elif n_eff is not None and not (is_number(n_eff) and n_eff > 0):
        raise MrlikError(
            f"n_eff is a positive number or one of {', '.join(SAMPLE_SIZES)}; not {n_eff!r:.40}."
        )


def checked_npar(npar: float | None) -> float | None:
    """A whole number stays an int. A fraction is an effective number, as of shrunk estimates."""
    if npar is None:
        return None
    if not (is_number(npar) and 0 <= npar <= MOST_PARAMETERS):
        raise MrlikError(f"npar must be a number from 0, not {npar!r:.40}.")
    return int(npar) if npar == int(npar) else float(npar)


def checked_criterion(criterion: object) -> str:
    """In any case, and with or without the Q that c-hat gives it."""
    spelled = {prefix + name.lower(): name for name in CRITERIA for prefix in ("", "q")}
    if not (isinstance(criterion, str) and criterion.lower() in spelled):
        raise MrlikError(unknown("criterion", criterion, CRITERIA))
    return spelled[criterion.lower()]


def sample_size(design: Design, histories: Histories, choice: str | float | None) -> float:
    check_n_eff(choice)
    data, model = design.data, design.model
    if data.summary == "marray":
        # Each record is one release, and the animals first caught on the last occasion are not counted.
        if choice in ("captures", "animals"):
            raise MrlikError(f"an m-array does not give the number of {choice}. Give n_eff as a number.")
        choice = choice or "releases"
    if choice is None and model.extras.conventions.sample_size_of_data:
        return model.extras.conventions.sample_size_of_data(data)
    if choice is None:
        usual = captures if model.given_capture else releases
        return (model.extras.conventions.sample_size or usual)(histories)
    if not isinstance(choice, str):
        return float(choice)
    if choice == "animals":
        return data.n_animals
    if data.kind != "animals" or data.n_occasions != sum(design.study.periods):
        subjects = "live-dead pairs" if data.kind == "animals" else data.kind
        raise MrlikError(
            f'{subjects} have no count of {choice}. Leave n_eff out, or give "animals" or a number.'
        )
    if choice == "captures":
        return captures(histories)
    return releases(histories, design.study.edges if choice == "primary_releases" else None)


def over_groups(
    term: Callable[[Histories, Study], float] | None, design: Design, histories: Histories
) -> float:
    """The sum of a `term` of the family's conventions, if it has that one."""
    if term is None:
        return 0.0
    group = design.data.group[histories.record]
    if len(design.data.group_labels) == 1:
        return term(histories, design.study)
    return sum(term(histories.take(group == number), design.study) for number in np.unique(group))


def saturated_loglik(histories: Histories, blocks: Sequence[np.ndarray]) -> float:
    """The log likelihood of the observed proportions of histories within each block."""
    block = distinct_rows(blocks, len(histories))[1]
    first, cell = distinct_rows([block, histories.lost, *histories.events.T], len(histories))
    counts = np.bincount(cell, histories.freq)
    return float(counts @ np.log(counts / np.bincount(block, histories.freq)[block[first]]))


def mark_deviance(design: Design, histories: Histories, neg2loglik: float) -> float | None:
    data, model = design.data, design.model
    if data.summary in ("cohorts", "totals"):
        return None
    if _has_covariates(data) or not model.extras.conventions.has_saturated_model:
        return neg2loglik
    group = data.group[histories.record]
    if data.summary == "marray":
        # Each recapture is held as a loss, but is one outcome of its release like any other.
        return neg2loglik + 2 * saturated_loglik(histories, [group, histories.start])
    conventions, blocks = model.extras.conventions, [group, histories.lost]
    if conventions.saturated_by_release or not model.given_capture:
        blocks += conditions(histories, model.given_first_event)
    constant = over_groups(conventions.saturated_constant, design, histories)
    return neg2loglik + 2 * (saturated_loglik(histories, blocks) + constant)


def _has_covariates(data: Data) -> bool:
    return len(data.columns.columns) > len(data.groups)


def deviance_caveat(design: Design) -> str | None:
    """Why the deviance says nothing of how well the model fits, if it does not."""
    if design.data.summary in ("cohorts", "totals"):
        return None
    if _has_covariates(design.data):
        reason = "as in MARK, it is -2logL itself where the data have covariates"
    elif not design.model.extras.conventions.has_saturated_model:
        reason = "as in MARK, it is -2logL itself for this model"
    elif not design.model.extras.conventions.deviance_measures_fit:
        reason = "by MARK's convention, -2logL and the saturated model hold different constants"
    elif design.data.lost.any() and not design.data.summary:
        reason = "as in MARK, the animals lost on capture have a saturated model of their own"
    else:
        return None
    return f"The deviance is no measure of fit here: {reason}. Only differences in it have a meaning."


def score(criterion: str, neg2loglik: float, npar: float, n_eff: float, chat: float) -> float:
    """The value of one of the `CRITERIA`."""
    if criterion == AICC:
        return aicc(neg2loglik, npar, n_eff, chat)
    return neg2loglik / chat + npar * (2 if criterion == AIC else math.log(n_eff))


def aicc(neg2loglik: float, npar: float, n_eff: float, chat: float) -> float:
    """Infinite where the sample is too small for so many parameters."""
    room = n_eff - npar - 1
    return neg2loglik / chat + 2 * npar + 2 * npar * (npar + 1) / room if room > 0 else math.inf


def akaike_weights(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Differences from the best, and weights. NaN where a value is not finite."""
    delta = np.where(np.isfinite(values), values, np.nan)
    if np.isnan(delta).all():
        return delta, delta
    delta -= np.nanmin(delta)
    return delta, np.exp(-delta / 2) / np.nansum(np.exp(-delta / 2))
