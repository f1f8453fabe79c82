"""Contingency-table tests of fit for live recaptures, as in the program U-CARE."""

from mrlik.checks.ucare.result import GoodnessOfFit
from mrlik.checks.ucare.run import gof

__all__ = ["GoodnessOfFit", "gof"]
