"""Contingency-table tests of fit for live recaptures, as in the program U-CARE."""

from mrlik.inference.ucare.result import GoodnessOfFit
from mrlik.inference.ucare.run import gof

__all__ = ["GoodnessOfFit", "gof"]
