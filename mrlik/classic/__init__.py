"""Closed-form estimators, their tests, and study design, after Pollock et al. (1990).

An estimator returns a DataFrame of `name`, labels such as `group` and `time`, `estimate`, `se`, the 95% Wald
limits `lcl` and `ucl`, and `reason`. A test returns `stat`, `df`, `p` and `reason`. What the data cannot give
is NaN, and `reason` says why. A lower limit is never negative, or below the animals known to be there, and an
SE is never 0, unless `reason` says why. Groups are estimated apart. Under the robust design, the closed
estimators work on each primary period and the open ones pool its samples.
"""

from mrlik.classic.closed_models import heterogeneity_test, model_m0, model_mt
from mrlik.classic.contingency import age_test, goodness_of_fit, model_2_test
from mrlik.classic.heterogeneity import jackknife
from mrlik.classic.open_models import (
    age_dependent,
    births_only,
    cohort_model,
    deaths_only,
    jolly_seber,
    minimum_alive,
    model_2,
)
from mrlik.classic.planning import expected_cv, required_p
from mrlik.classic.removals import removal
from mrlik.classic.robust import recruitment
from mrlik.classic.tags import tag_loss
from mrlik.classic.two_samples import chapman, lincoln_petersen

__all__ = [
    "age_dependent",
    "age_test",
    "births_only",
    "chapman",
    "cohort_model",
    "deaths_only",
    "expected_cv",
    "goodness_of_fit",
    "heterogeneity_test",
    "jackknife",
    "jolly_seber",
    "lincoln_petersen",
    "minimum_alive",
    "model_2",
    "model_2_test",
    "model_m0",
    "model_mt",
    "recruitment",
    "removal",
    "required_p",
    "tag_loss",
]
