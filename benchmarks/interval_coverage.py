"""How often does each 95% interval hold the truth? A seeded study of every family, and of model averages.

Each row of each table is counted apart, over every replicate. A missing interval is a miss, and so is every
interval of a study that could not be fitted. The width is that of the default interval over the profile's,
as a ratio of means, where both are finite. Exits with 1 if a row misses a target and is not marked so.
"""

import argparse
import sys
import warnings
from functools import cache, partial

import coverage_cases
import coverage_extensions
import coverage_random
import numpy as np
import pandas as pd
from coverage_cases import Case, Truth
from jobs import workers
from tables import markdown, print_list, progress

import mrlik as mr
from mrlik.estimates.confidence import MAY_BE_SHORT
from mrlik.workers import run_all

LEAST_COVERAGE, MOST_WIDTH = 0.92, 4 / 3
STANDARD_ERRORS_ALLOWED = 2
"""Of Monte Carlo error."""
EVERY_NTH_PROFILED = 5
"""Widths vary little, so they need fewer replicates than coverage does."""
ROUNDING = 1e-9


@cache
def all_cases() -> list[Case]:
    """A case's place in the list is part of its seed."""
    return [*coverage_cases.cases(), *coverage_extensions.cases(), *coverage_random.cases()]


def tables_of(source: mr.Fit | mr.ModelSet, case: Case, truth: Truth) -> dict[str, pd.DataFrame]:
    """Those of the quantities that have a truth."""
    if case.tables:
        return case.tables(source)
    if isinstance(source, mr.ModelSet):
        tables = {name: source.average(name) for name in truth if name not in case.functions}
    else:
        tables = dict(list(source.real.groupby("parameter", sort=False)))
        if truth.keys() - tables.keys() - case.functions.keys():
            for name, rows in source.derived.groupby("name", sort=False):
                tables[f"derived {name}" if name in tables else name] = rows
    tables |= {name: source.delta(function) for name, function in case.functions.items()}
    return {name: rows for name, rows in tables.items() if name in truth}


def outcomes(tables: dict[str, pd.DataFrame], case: Case, truth: Truth) -> pd.DataFrame:
    labels, found = [], []
    for name, rows in tables.items():
        values = np.broadcast_to(truth[name], len(rows))
        for position, (row, value) in enumerate(zip(rows.itertuples(), values, strict=True)):
            covers = row.lcl - ROUNDING <= value <= row.ucl + ROUNDING
            labels.append(f"{name}[{position}]" if len(rows) > 1 and name not in case.on_average else name)
            found.append((covers, not (covers or row.ci_method == MAY_BE_SHORT), row.ucl - row.lcl))
    table = pd.DataFrame(found, labels, ["covers", "quiet miss", "width"], float)
    return table.groupby(level=0, sort=False).mean()


def one_study(number: int, replicate: int) -> pd.DataFrame:
    """A row for each quantity: `outcomes` under each method. It has no rows if the fit failed."""
    warnings.simplefilter("ignore", mr.MrlikWarning)
    case = all_cases()[number]
    data, truth = case.draw(np.random.default_rng([number, replicate]))
    try:
        source = mr.compare(case.models, data) if len(case.models) > 1 else case.models[0].fit(data)
    except mr.MrlikError:
        return pd.DataFrame()
    methods = ("auto", "wald") if replicate % EVERY_NTH_PROFILED else ("auto", "wald", "profile")
    return pd.concat(
        {own: outcomes(tables_of(source.with_ci(own), case, truth), case, truth) for own in methods}, axis=1
    )


def summary(studies: list[pd.DataFrame]) -> pd.DataFrame:
    every = pd.concat([study for study in studies if len(study)])

    def share(of_rows: pd.Series) -> pd.Series:
        return of_rows.groupby(level=0, sort=False).sum() / len(studies)

    widths = every[[("auto", "width"), ("profile", "width")]].replace(np.inf, np.nan).dropna()
    means = widths.groupby(level=0).mean()
    columns = {
        "auto": share(every["auto", "covers"]),
        "or marked": share(1 - every["auto", "quiet miss"]),
        "wald": share(every["wald", "covers"]),
    }
    return pd.DataFrame(columns).assign(width=means["auto", "width"] / means["profile", "width"])


def described(results: pd.DataFrame) -> list[str]:
    return [
        f"{row['family']}, {row['design']}: {row['quantity']} covers {row['auto']:.1%}, or "
        f"{row['or marked']:.1%} with those marked; width {row['width']:.2f}"
        for _, row in results.iterrows()
    ]


def worst_by_family(results: pd.DataFrame) -> list[dict[str, str]]:
    rows = []
    for family, own in results.groupby("family", sort=False):
        worst = own.loc[own["auto"].idxmin()]
        rows.append(
            {
                "family": str(family),
                "intervals": str(len(own)),
                "worst default": f"{worst['auto']:.1%}",
                "which": f"{worst['quantity']}, {worst['design']}",
                "worst Wald": f"{own['wald'].min():.1%}",
                "widest": f"{own['width'].max():.2f}",
            }
        )
    return rows


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("words", nargs="*", help='only the cases that have one of these in "family, design"')
    add("--replicates", type=int, default=400, help="of each case (default: %(default)s)")
    add("--jobs", type=int, default=1, help="worker processes")
    return parser.parse_args()


def main() -> int:
    arguments, summaries = parse_arguments(), []
    with workers(arguments.jobs) as executor:
        for number, case in enumerate(all_cases()):
            title = f"{case.family}, {case.design}"
            if arguments.words and not any(word in title for word in arguments.words):
                continue
            progress(title)
            found = summary(run_all(partial(one_study, number), range(arguments.replicates), executor, title))
            print(
                f"\n{title}\n{found.to_string(float_format='{:.3f}'.format, index_names=False)}", flush=True
            )
            summaries.append(
                found.reset_index(names="quantity").assign(family=case.family, design=case.design)
            )
    results = pd.concat(summaries, ignore_index=True)
    print(f"\n{markdown(worst_by_family(results))}")
    error = np.sqrt(LEAST_COVERAGE * (1 - LEAST_COVERAGE) / arguments.replicates)
    least = LEAST_COVERAGE - STANDARD_ERRORS_ALLOWED * error
    is_missed = (results["or marked"] < least) | (results["width"] > MOST_WIDTH)
    print_list(
        f'Short, but marked "{MAY_BE_SHORT}"', described(results[(results["auto"] < least) & ~is_missed])
    )
    problems = described(results[is_missed])
    print_list("Missed targets", problems)
    return int(bool(problems))


if __name__ == "__main__":
    sys.exit(main())
