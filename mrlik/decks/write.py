"""Writing a model and its data as a MARK batch deck. MARK counts from 1, and a `Design` from 0."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

import numpy as np

from mrlik.data import expressions
from mrlik.data.write import inp_records
from mrlik.decks.layout import DeckLayout, deck_layout
from mrlik.decks.types import name_in_decks
from mrlik.design.design import Design
from mrlik.design.sheets import sheets, written
from mrlik.design.study import Parameter, Study
from mrlik.engine.quadrature import Quadrature
from mrlik.errors import MrlikError
from mrlik.text import show

_LINK_SPELLINGS = {"loglog": "LogLog", "cloglog": "CLogLog", "fixed": "Logit"}
"""Where MARK's name is not ours with a capital. A fixed value needs a link too, though it is not used."""
_DECK_PUNCTUATION = re.compile(r"[;{}]|/\*|\*/")


def deck_text(design: Design) -> str:
    """Each stratum becomes a group. A factor of the model that is not a group changes only the deviance."""
    layout = deck_layout(design)
    lines = [*_proc_chmatrix(layout), *_proc_estimate(layout), "proc stop;"]
    return "\n".join(lines) + "\n"


def _free_text(text: str) -> str:
    """A user's text on one line, with nothing that would end a statement or begin a comment."""
    return " ".join(_DECK_PUNCTUATION.sub(" ", text).split())


# The data.


def _proc_chmatrix(layout: DeckLayout) -> Iterator[str]:
    design = layout.design
    data, strata = design.data, design.strata
    states = _states(layout)
    file_name = data.source.replace("\\", "/").split("/")[-1]
    yield f"proc title {_free_text(file_name)};"
    yield f"proc chmatrix {_header_options(layout, len(states))} {_where_to_report(layout)} NoHist;"
    gaps = data.intervals or [1.0] * (len(design.study.gaps) or data.n_occasions - 1)
    yield f"time interval {' '.join(show(gap) for gap in gaps)};"
    if states:
        yield f"strata={' '.join(states)};"
    if layout.covariates:
        yield f"icovariates {' '.join(layout.covariates)};"
    for stratum in range(len(strata)):
        label = ".".join(show(level) for level in strata.labels(stratum).values())
        yield f"glabel({stratum + 1})={_free_text(label) or 'all'};"
    yield from inp_records(data, strata.of_record, len(strata), _covariate_values(layout))


def _states(layout: DeckLayout) -> list[str]:
    labels = (state for parameter in layout.parameters for state in parameter.cells.labels.get("state", ()))
    states = list(dict.fromkeys(map(layout.design.study.state_code, labels)))
    if any(len(state) != 1 for state in states):
        raise MrlikError("MARK names each state with one character; rename the unobservable ones.")
    return states


def _header_options(layout: DeckLayout, n_states: int) -> str:
    """An option that is 0 is left out."""
    design = layout.design
    options = {
        "occasions": sum(design.study.periods),
        "groups": len(design.strata),
        "etype": layout.etype,
        "strata": n_states,
        "mixtures": classes if (classes := getattr(design.model, "mixtures", 1)) > 1 else 0,
        "Nodes": _nodes(design),
        "icovar": len(layout.covariates),
        "hist": len(design.data),
    }
    return " ".join(f"{key}={value}" for key, value in options.items() if value)


def _nodes(design: Design) -> int:
    quadrature = Quadrature.of(design)
    return quadrature.nodes if quadrature else design.model.declaration.nodes or 0


def _where_to_report(layout: DeckLayout) -> str:
    """MARK's means of a nest's daily covariates would take in the days when it was not under watch."""
    design = layout.design
    is_stated = design.model.declaration.report_at or (design.data.kind == "nests" and design.varying)
    return "ICUserSpecified" if is_stated and layout.covariates else "ICMeans"


def _covariate_values(layout: DeckLayout) -> np.ndarray:
    """As [record, covariate]. What is missing is never read by the likelihood, but enters MARK's means."""
    shape = (len(layout.covariates), len(layout.design.data))
    values = np.array(list(layout.covariates.values())).reshape(shape).T
    return np.where(np.isfinite(values), values, np.nan_to_num(layout.reported_at, posinf=0, neginf=0))


# The model.


def _proc_estimate(layout: DeckLayout) -> Iterator[str]:
    design = layout.design
    links = [_link_in_decks(real.link) for real in layout.reals]
    # A multinomial logit carries its set's number in brackets, and can be given only index by index.
    has_one_link = len(set(links)) == 1 and "(" not in links[0]
    yield f"proc estimate link={links[0] if has_one_link else 'Parm-Specific'} NOLOOP varest=2ndPart;"
    yield f"model={{{_free_text(design.model.name)}}};"
    yield from _fixed_values(layout)
    for parameter in layout.parameters:
        yield from _pims(layout, parameter)
    if _where_to_report(layout) != "ICMeans":
        yield f"icvalues {' '.join(map(repr, layout.reported_at))};"
    yield from _design_matrix(layout)
    if not has_one_link:
        yield f"links={len(links)};"
        for link in links:
            yield f"{link};"
    for number, name in enumerate(design.beta_names, 1):
        yield f"blabel({number})={_free_text(name)};"
    for index, real in enumerate(layout.reals, 1):
        if real.labels:
            yield f"rlabel({index})={_real_label(real.labels)};"


def _link_in_decks(name: str) -> str:
    if name.startswith("mlogit"):
        return name
    return _LINK_SPELLINGS.get(name, name.title())


def _fixed_values(layout: DeckLayout) -> Iterator[str]:
    fixed = {index: real.fixed for index, real in enumerate(layout.reals) if real.fixed is not None}
    if fixed:
        yield f"fixed={len(fixed)};"
    for index, value in fixed.items():
        yield f"parm({index + 1})={float(value)!r};"


def _pims(layout: DeckLayout, parameter: Parameter) -> Iterator[str]:
    cells = parameter.cells
    if not cells.size:
        return
    shape = "Triang" if cells.triangular or "tsa" in cells.labels else "Square"
    if cells.triangular and "mixture" in cells.labels:
        shape = "STriang"
    for stratum in range(len(layout.design.strata)):
        for key, sheet in sheets(cells):
            name = _pim_name(parameter, key, layout.design.study)
            rows = written(layout.pims[parameter.name], cells, stratum, sheet)
            yield f"group={stratum + 1} {name} rows={len(rows)} cols={len(rows[0])} {shape};"
            for row in rows:
                yield f"{' '.join(map(str, row))};"


def _pim_name(parameter: Parameter, key: Mapping[str, str], study: Study) -> str:
    words = [name_in_decks(parameter)]
    if "state" in key and "to" in key:
        words.append(f"{study.state_code(key['state'])} to {study.state_code(key['to'])}")
    elif "state" in key:
        code = study.state_code(key["state"])
        words.append(f"{code}:{code}")  # its code, then its label
    if "session" in key:
        sessions = [show(time) for time in study.times]
        words.append(f"Session {sessions.index(key['session']) + 1}")
    return " ".join(words)


def _design_matrix(layout: DeckLayout) -> Iterator[str]:
    """MARK needs a column even if everything is fixed."""
    n_betas = max(len(layout.design.beta_names), 1)
    yield f"design matrix constraints={len(layout.reals)} covariates={n_betas};"
    for real in layout.reals:
        cells = ["0"] * n_betas
        for beta in np.flatnonzero(real.coefficient):
            cells[beta] = _product(layout.features[real.feature[beta]], float(real.coefficient[beta]))
        yield f"{' '.join(cells)};"


def _product(feature: str, coefficient: float) -> str:
    number = expressions.render(("number", coefficient))
    if feature == "1":
        return number
    if number == "1":
        return feature
    return f"product({feature},{number})"


def _real_label(labels: Mapping[str, object]) -> str:
    """Such as "phi time 3 sex F"."""
    words = [
        show(value) if name == "parameter" else f"{name} {show(value)}"
        for name, value in labels.items()
        if value is not None
    ]
    return _free_text(" ".join(words))
