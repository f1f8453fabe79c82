"""What a failed test suggests, in plain words."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from mrlik.checks.chat_precision import precision_text
from mrlik.checks.ucare.scoring import Score, add_scores
from mrlik.errors import listing

LEVEL = 0.05
"""A test fails at a p below this."""
CRITICAL_Z = 1.959964
"""Or at a signed statistic beyond this, which is the same level, two-sided."""
LARGE_CHAT = 3
"""Past this, the structure of the model is the likelier fault (Lebreton et al. 1992)."""
_LEAST_PRINTED_P = 0.001


class Reading(NamedTuple):
    """The meaning of a failure: in general, and where the signed statistic shows a direction."""

    general: str
    remedy: str | None = None
    """The model that absorbs the effect, if there is one."""
    positive: str | None = None
    negative: str | None = None


def _transience(remedy: str) -> Reading:
    return Reading(
        "Newly marked animals and those marked before differ in whether they are seen again, though in no "
        "steady direction; see the components.",
        remedy,
        positive="Newly marked animals are seen again less often than those marked before. That suggests "
        "transience, an effect of marking, or lower survival of the young.",
        negative="Newly marked animals are seen again more often than those marked before, which is the "
        "reverse of transients: survival may fall with age, or marks may wear out.",
    )


_TRAP_MODEL = 'p = "~ td" (or "~ td * time")'
_HETEROGENEITY = "The cause may be age, or animals that differ in catchability: try groups or covariates."
_LASTING = Reading(
    "Among animals missed on the next occasion, the time of return depends on whether they were caught on "
    "this one. The cause may be a lasting effect of capture, or temporary emigration."
)
READINGS = {
    "3.SR": _transience('phi = "~ new" (or "~ new * time"), or the transient family'),
    "3.SM": Reading(f"New and old animals differ in when they are next seen. {_HETEROGENEITY}"),
    "2.CT": Reading(
        "Capture on one occasion changes the chance of capture on the next, though in no steady direction; "
        "see the components. That suggests trap dependence that varies.",
        _TRAP_MODEL,
        positive="Animals just caught are less likely than others to be caught next time. That suggests "
        "trap dependence (trap-shyness).",
        negative="Animals just caught are more likely than others to be caught next time. That suggests "
        "trap dependence (trap-happiness), which temporary emigration and unequal catchability can mimic.",
    ),
    "2.CL": _LASTING,
    "3G.SR": _transience('S = "~ new" (or "~ new * state * time")'),
    "3G.Sm": Reading(f"When and where animals are next seen depends on their past. {_HETEROGENEITY}"),
    "WBWA": Reading(
        "Where an animal is next seen depends on where it was before, not only on where it is now. That "
        "suggests memory.",
        "a multievent model whose states are pairs of the previous and the present state",
    ),
    "M.ITEC": Reading(
        "Animals just caught and animals just missed differ in whether they are caught next time. That "
        "suggests trap dependence.",
        _TRAP_MODEL,
    ),
    "M.LTEC": _LASTING,
}


def _sum_without(totals: Mapping[str, Score], dropped: Collection[str]) -> Score:
    return add_scores(score for name, score in totals.items() if name not in dropped)


def chat_without(totals: Mapping[str, Score], dropped: Collection[str]) -> float | None:
    rest = _sum_without(totals, dropped)
    return rest.stat / rest.df if rest.df else None


def effects_to_model(totals: Mapping[str, Score]) -> list[str]:
    """The failed tests whose cause a model can absorb."""
    return [name for name, score in totals.items() if _fails(score) and READINGS[name].remedy]


def advise(totals: Mapping[str, Score]) -> str:
    """A paragraph for each failed test, then one on the whole."""
    findings = [_finding(name, totals) for name, score in totals.items() if _fails(score)]
    return "\n".join([*findings, _conclusion(totals)])


def format_p(p: float) -> str:
    return f"<{_LEAST_PRINTED_P}" if p < _LEAST_PRINTED_P else f"{p:.3f}"


def _fails(score: Score) -> bool:
    return score.p < LEVEL or abs(score.z) > CRITICAL_Z


def _finding(name: str, totals: Mapping[str, Score]) -> str:
    score, reading = totals[name], READINGS[name]
    text = f"Test {name} fails ({_evidence(score)}). {_meaning(score, reading)}"
    if reading.remedy:
        text += f" Try {reading.remedy}. With that effect modelled, {_remainder(totals, [name])}."
    return text


def _evidence(score: Score) -> str:
    figures = []
    if score.p < LEVEL:
        figures.append(f"p < {_LEAST_PRINTED_P}" if score.p < _LEAST_PRINTED_P else f"p = {score.p:.3f}")
    if abs(score.z) > CRITICAL_Z:
        figures.append(f"z = {score.z:.2f}")
    return ", ".join(figures)


def _meaning(score: Score, reading: Reading) -> str:
    if score.z > CRITICAL_Z and reading.positive:
        return reading.positive
    if score.z < -CRITICAL_Z and reading.negative:
        return reading.negative
    return reading.general


def _remainder(totals: Mapping[str, Score], dropped: Collection[str]) -> str:
    chat = chat_without(totals, dropped)
    return "no degrees of freedom remain for a c-hat" if chat is None else f"c-hat is {chat:.2f}"


def _conclusion(totals: Mapping[str, Score]) -> str:
    effects = effects_to_model(totals)
    chat = chat_without(totals, effects)
    if effects:
        text = f"Model what {listing(effects)} found before adjusting for overdispersion: then "
        text += f"{_remainder(totals, effects)}."
    elif chat is None:
        return "No table has enough animals for a test, so the fit is unknown and there is no c-hat."
    elif add_scores(totals.values()).p < LEVEL:
        text = f"The overall test fails, and points to no one effect. Allow for it with c-hat = {chat:.2f}."
    else:
        text = f"The overall test finds no lack of fit (c-hat = {chat:.2f})."
    if chat is None:
        overall = add_scores(totals.values())
        chat = overall.stat / overall.df
        return f"{text} As the model stands, c-hat is {chat:.2f}. {precision_text(chat, overall.df)}"
    text += f" {precision_text(chat, _sum_without(totals, effects).df)}"
    if chat < 1:
        text += " A c-hat below 1 is usually taken as 1."
    if chat > LARGE_CHAT:
        text += f" A c-hat above {LARGE_CHAT} suggests that the model lacks some structure."
    return text
