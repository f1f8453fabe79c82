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


def names() -> list[str]:
    """The data sets that `load` gives."""
    return list(ENCOUNTERS)


def table_names() -> list[str]:
    """The data sets that are not encounter data, which only `table` gives."""
    return list(TABLES)


def describe(name: str) -> str:
    """What a data set holds, who published it, and what in it was reconstructed."""
    credits = ENCOUNTERS | TABLES
    check_choice("data set", name, credits)
    return credits[name]


def table(name: str) -> pd.DataFrame:
    """Any data set as the table in which it is stored."""
    check_choice("data set", name, ENCOUNTERS | TABLES)
    return _read(name)


def load(name: str) -> Data:
    """One of the encounter data sets in `names()`."""
    if name in table_names():
        raise MrlikError(f'"{name}" is not encounter data. Get it with mrlik.datasets.table("{name}").')
    check_choice("data set", name, ENCOUNTERS)
    frame = _read(name)
    if "ch" in frame:
        records = (frame[column].tolist() for column in ("ch", "freq", "marked_as"))
        return two_age_data(*records, start=_FIRST_YEARS.get(name, 1), source=name)
    if "released" in frame:
        recaptures = frame.filter(regex=r"^y\d").to_numpy()
        return marray_data(frame["released"].to_numpy(), recaptures, start=frame.iloc[0, 0], source=name)
    if "b" in frame:
        a, c = (frame.filter(regex=rf"^{letter}\d").to_numpy() for letter in "ac")
        covariates = _read(f"{name}_covariates").drop(columns="year").to_dict("list")
        return cohort_data(
            frame["b"].to_numpy(), a, c, start=frame.iloc[0, 0], time_covariates=covariates, source=name
        )
    return totals_data(frame, source=name)


def _read(stem: str) -> pd.DataFrame:
    with (resources.files(__name__) / "files" / f"{stem}.csv").open(encoding="utf-8") as stream:
        return pd.read_csv(stream, dtype={"ch": str, "history_so_far": str})
