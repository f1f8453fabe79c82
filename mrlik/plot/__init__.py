"""Figures, drawn with matplotlib (the `plot` extra). Each function takes `ax=None` and returns the Axes."""

from mrlik.plot.checks import profile, residuals
from mrlik.plot.covariates import response
from mrlik.plot.encounters import histories
from mrlik.plot.models import pims, weights
from mrlik.plot.over_time import estimates
from mrlik.plot.planning import precision

__all__ = ["estimates", "histories", "pims", "precision", "profile", "residuals", "response", "weights"]
