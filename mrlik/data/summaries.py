"""Data from published summary statistics, under the import path that the manual gives."""

from mrlik.data.readers.summaries import cohort_data, marray_data

__all__ = ["cohort_data", "marray_data"]
