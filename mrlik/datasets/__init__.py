"""Published data sets. `describe(name)` gives each one's credit and says what was reconstructed."""

from importlib import resources

import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.readers.summaries import cohort_data, marray_data
from mrlik.data.readers.totals import totals_data, two_age_data
from mrlik.datasets.credits import ENCOUNTERS, TABLES
from mrlik.errors import MrlikError, check_choice

__all__ = ["describe", "load", "names", "table", "table_names"]

_FIRST_YEARS = {"geese": 1968}
"""A table of histories has no column of years to tell it."""


def names() -> list[str]:
    """The data sets that `load` gives.

    Examples:
        >>> import mrlik as mr
        >>> mr.datasets.names()[:3]
        ['alligator', 'dove', 'geese']
    """
    return list(ENCOUNTERS)


def table_names() -> list[str]:
    """The data sets that are not encounter data, which only `table` gives.

    Examples:
        >>> import mrlik as mr
        >>> mr.datasets.table_names()[:2]
        ['alligator_histories', 'two_samples']
    """
    return list(TABLES)


def describe(name: str) -> str:
    """What a data set holds, who published it, and what in it was reconstructed.

    Args:
        name: One of `names()` or `table_names()`.

    Examples:
        >>> import mrlik as mr
        >>> mr.datasets.describe("tern")  # doctest: +ELLIPSIS
        'Roseate terns, 1978-1984. Pollock, Nichols, Brownie and Hines (1990), ...'
    """
    credits = ENCOUNTERS | TABLES
    check_choice("data set", name, credits)
    return credits[name]


def table(name: str) -> pd.DataFrame:
    """Any data set as the table in which it is stored.

    Args:
        name: One of `names()` or `table_names()`.

    Examples:
        >>> import mrlik as mr
        >>> mr.datasets.table("tern").columns.tolist()
        ['period', 'n', 'm', 'R', 'r', 'z', 'year']
    """
    check_choice("data set", name, ENCOUNTERS | TABLES)
    return _read(name)


def load(name: str) -> Data:
    """A set of encounter data, ready to fit.

    Most were published only as summary statistics, for which the histories stand in: see `describe`.

    Args:
        name: One of `names()`.

    Examples:
        >>> import mrlik as mr
        >>> gulls = mr.datasets.load("gull")
        >>> gulls.n_occasions, gulls.summary
        (9, 'cohorts')
    """
    if name in table_names():
        raise MrlikError(f'"{name}" is not encounter data. Get it with mrlik.datasets.table("{name}").')
    check_choice("data set", name, ENCOUNTERS)
    frame = _read(name)
    if "ch" in frame:
        return _from_histories(frame, name)
    if "released" in frame:
        return _from_marray(frame, name)
    if "b" in frame:
        return _from_cohorts(frame, name)
    return totals_data(frame, source=name)


def _from_histories(frame: pd.DataFrame, name: str) -> Data:
    histories, freq, marked_as = (frame[column].tolist() for column in ("ch", "freq", "marked_as"))
    return two_age_data(histories, freq, marked_as, start=_FIRST_YEARS.get(name, 1), source=name)


def _from_marray(frame: pd.DataFrame, name: str) -> Data:
    recaptures = frame.filter(regex=r"^y\d").to_numpy()
    return marray_data(frame["released"].to_numpy(), recaptures, start=frame.iloc[0, 0], source=name)


def _from_cohorts(frame: pd.DataFrame, name: str) -> Data:
    return cohort_data(
        b=frame["b"].to_numpy(),
        a=frame.filter(regex=r"^a\d").to_numpy(),
        c=frame.filter(regex=r"^c\d").to_numpy(),
        start=frame.iloc[0, 0],
        time_covariates=_read(f"{name}_covariates").drop(columns="year").to_dict("list"),
        source=name,
    )


def _read(stem: str) -> pd.DataFrame:
    with (resources.files(__name__) / "files" / f"{stem}.csv").open(encoding="utf-8") as stream:
        return pd.read_csv(stream, dtype={"ch": str, "history_so_far": str})
