"""Writing a model and its data as a MARK batch deck."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from mrlik.data.write import inp_records
from mrlik.decks.types import deck_parameters, etype_of, name_in_decks
from mrlik.design import expressions
from mrlik.design.covariates import feature_values
from mrlik.design.design import Design
from mrlik.design.expressions import Tree
from mrlik.design.links import FIXED, MLOGIT
from mrlik.design.sheets import sheets, written
from mrlik.design.study import Parameter
from mrlik.errors import MrlikError
from mrlik.text import show

_MARK_FUNCTIONS = ("product", "add", "power", "log", "exp", "min", "max", "eq", "ne", "gt", "ge", "lt", "le")
_SPELLINGS = {"loglog": "LogLog", "cloglog": "CLogLog", "fixed": "Logit"}


def deck_text(design: Design) -> str:
    """Each stratum becomes a group. A factor of the model that is not a group changes only the deviance."""
    return "\n".join(_Writer(design).lines()) + "\n"


def _free_text(text: str) -> str:
    return " ".join(re.sub(r"[;{}]|/\*|\*/", " ", text).split())


class _Writer:
    def __init__(self, design: Design) -> None:
        self.design, model = design, design.model
        self.etype = etype_of(model)
        if ((design.link == MLOGIT) & (design.value != 1)).any():
            raise MrlikError(
                "MARK cannot share out what a value fixed above 0 leaves of a multinomial logit."
            )
        self.parameters, self.stand_ins = deck_parameters(model, design.study)
        self.histories = design.encode()
        self.extra_values: list[float] = []
        self.pims = dict(design.indices)
        for parameter in self.parameters:
            if parameter.cells.size > (
                self.pims[parameter.name].shape[2] if parameter.name in self.pims else 0
            ):
                self.pims[parameter.name] = self._stand_in(parameter)
        self.covariates: dict[str, np.ndarray] = {}
        self.features = ["1", *(self._feature(number) for number in range(1, len(design.entries.features)))]

    def _stand_in(self, parameter: Parameter) -> np.ndarray:
        stand_in, cells = self.stand_ins[parameter.name], parameter.cells
        if isinstance(stand_in, str):
            return self.pims[stand_in][:, : cells.size, -cells.size :]
        self.extra_values.append(stand_in)
        own = self.pims.get(parameter.name, np.zeros((1, 1, 0), int))
        lacking = ((0, 0), (0, 0), (0, cells.size - own.shape[2]))
        return np.pad(own, lacking, constant_values=len(self.design.link) + len(self.extra_values) - 1)

    def _feature(self, number: int) -> str:
        """In MARK's functions of the data's columns if it can be, and otherwise as a column of its own."""
        columns, tree = self.design.data.columns, self.design.entries.features[number]
        names = expressions.variables(tree)
        if _within_mark(tree) and all(
            name in columns and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,9}", name) for name in names
        ):
            self.covariates |= {name: columns[name].to_numpy() for name in names}
            return expressions.render(tree)
        name = next(
            f"x{'x' * extra}{number}"
            for extra in range(99)
            if f"x{'x' * extra}{number}" not in map(str.lower, columns)
        )
        self.covariates[name] = feature_values(self.design, self.histories)[number - 1]
        return name

    def lines(self) -> Iterator[str]:
        yield from self._data()
        design = self.design
        fixed = {int(index): design.value[index] for index in np.flatnonzero(design.link == FIXED)}
        fixed |= dict(enumerate(self.extra_values, len(design.link)))
        names = [*design.link_names, *["fixed"] * len(self.extra_values)]
        links = [name if name.startswith("mlogit") else _SPELLINGS.get(name, name.title()) for name in names]
        one_link = len(set(links)) == 1 and "(" not in links[0]
        yield f"proc estimate link={links[0] if one_link else 'Parm-Specific'} NOLOOP varest=2ndPart;"
        yield f"model={{{_free_text(design.model.name)}}};"
        if fixed:
            yield f"fixed={len(fixed)};"
            yield from (f"parm({index + 1})={float(value)!r};" for index, value in fixed.items())
        for parameter in self.parameters:
            yield from self._pims(parameter)
        yield from self._matrix(len(links))
        if not one_link:
            yield from (f"links={len(links)};", *(f"{link};" for link in links))
        yield from (
            f"blabel({number})={_free_text(name)};" for number, name in enumerate(design.beta_names, 1)
        )
        for index, row in design.labels.to_dict("index").items():
            words = (
                show(v) if k == "parameter" else f"{k} {show(v)}" for k, v in row.items() if v is not None
            )
            yield f"rlabel({index + 1})={_free_text(' '.join(words))};"
        yield "proc stop;"

    def _data(self) -> Iterator[str]:
        design, data, study = self.design, self.design.data, self.design.study
        states = list(dict.fromkeys(s for p in self.parameters for s in p.cells.labels.get("state", ())))
        options = {
            "occasions": sum(study.periods),
            "groups": len(design.strata),
            "etype": self.etype,
            "strata": len(states),
            "mixtures": getattr(design.model, "mixtures", 0) if "Het" in self.etype else 0,
            "icovar": len(self.covariates),
            "hist": len(data),
        }
        if any(len(state) != 1 for state in states):
            raise MrlikError("MARK names each state with one character; rename the unobservable ones.")
        yield f"proc title {_free_text(data.source.replace(chr(92), '/').split('/')[-1])};"
        yield (
            f"proc chmatrix {' '.join(f'{key}={value}' for key, value in options.items() if value)} "
            "ICMeans NoHist;"
        )
        gaps = data.intervals or [1.0] * (len(study.gaps) or data.n_occasions - 1)
        yield f"time interval {' '.join(map(show, gaps))};"
        yield from [f"strata={' '.join(states)};"] if states else []
        yield from [f"icovariates {' '.join(self.covariates)};"] if self.covariates else []
        for stratum in range(len(design.strata)):
            label = ".".join(map(show, design.strata.labels(stratum).values()))
            yield f"glabel({stratum + 1})={_free_text(label) or 'all'};"
        values = np.array(list(self.covariates.values())).reshape(len(self.covariates), len(data)).T
        # What is still missing is never read by the likelihood.
        yield from inp_records(
            data, design.strata.of_record, len(design.strata), np.where(np.isfinite(values), values, 0)
        )

    def _pims(self, parameter: Parameter) -> Iterator[str]:
        cells, times = parameter.cells, list(map(show, self.design.study.times))
        for stratum in range(len(self.design.strata) if cells.size else 0):
            for key, sheet in sheets(cells):
                name = [name_in_decks(parameter)]
                if "state" in key:
                    name.append(
                        f"{key['state']} to {key['to']}" if "to" in key else f"{key['state']}:{key['state']}"
                    )
                if "session" in key:
                    name.append(f"Session {times.index(key['session']) + 1}")
                rows = written(self.pims[parameter.name], cells, stratum, sheet)
                shape = f"rows={len(rows)} cols={len(rows[0])} {'Triang' if cells.triangular else 'Square'}"
                yield f"group={stratum + 1} {' '.join(name)} {shape};"
                yield from (f"{' '.join(map(str, row))};" for row in rows)

    def _matrix(self, reals: int) -> Iterator[str]:
        coefficient, feature, _ = self.design.entries
        betas = max(coefficient.shape[1], 1)
        yield f"design matrix constraints={reals} covariates={betas};"
        for real in range(reals):
            cells = ["0"] * betas
            for beta in np.flatnonzero(coefficient[real]) if real < len(coefficient) else ():
                number, own = (
                    expressions.render(("number", float(coefficient[real, beta]))),
                    self.features[feature[real, beta]],
                )
                cells[beta] = number if own == "1" else own if number == "1" else f"product({own},{number})"
            yield f"{' '.join(cells)};"


def _within_mark(tree: Tree) -> bool:
    """MARK has no text, and compares numbers with no tolerance."""
    if tree[0] in ("number", "variable"):
        return len(tree) == 2
    return tree[0] in _MARK_FUNCTIONS and all(map(_within_mark, tree[1:]))
