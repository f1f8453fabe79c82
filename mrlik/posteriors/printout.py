"""A posterior as text for a terminal, and as HTML for a notebook."""

from __future__ import annotations

import pandas as pd

from mrlik.estimates.notebook import render
from mrlik.estimates.printout import TITLE_OF_SDS, Section, section, title_of_reals
from mrlik.posteriors.cautions import posterior_warnings
from mrlik.posteriors.sampled import Sampled
from mrlik.text import as_text, bulleted, cell_text, table_text


def _summary(sampled: Sampled) -> str:
    settings = sampled.settings
    chains = "1 chain" if settings.chains == 1 else f"{settings.chains} chains"
    return (
        f"Posterior means, SDs and {100 * settings.level:.6g}% limits from {chains} of {settings.draws} "
        f"draws, seed {settings.seed}"
    )


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(
        median=[cell_text("estimate", value) for value in table["median"].tolist()],
        rhat=table["rhat"].map("{:.3f}".format, na_action="ignore"),
        ess=table["ess"].map("{:.0f}".format, na_action="ignore"),
    )


def _sections(sampled: Sampled) -> list[Section]:
    result, priors = sampled.result, sampled.priors.table
    tables = {name: _rounded(table) for name, table in sampled.tables.items()}
    is_itself = priors["applies_to"] == priors["name"]
    priors["applies_to"] = priors["applies_to"].mask(is_itself, "")
    sections = [
        section(title_of_reals(result), tables["real"], result.design),
        Section(TITLE_OF_SDS, tables["sd"], []),
        section("Derived", tables["derived"], result.design),
        Section("Betas", tables["beta"], []),
        Section("Priors", priors.drop(columns="applies_to") if is_itself.all() else priors, []),
    ]
    return [one for one in sections if len(one.table)]


def posterior_text(sampled: Sampled) -> str:
    parts = [f"{sampled.result.name}\n{_summary(sampled)}"]
    parts += [
        "\n".join([title, table_text(table), *bulleted(key)]) for title, table, key in _sections(sampled)
    ]
    if warnings := posterior_warnings(sampled):
        parts.append("\n".join(["Warnings", *bulleted(warnings)]))
    return "\n\n".join(parts)


def posterior_html(sampled: Sampled) -> str:
    return render(
        "fit.html",
        name=sampled.result.name,
        summary=_summary(sampled),
        warnings=posterior_warnings(sampled),
        sections=[Section(title, as_text(table), key) for title, table, key in _sections(sampled)],
    )
