"""Every figure that the benchmarks hold mrlik to. Times are those of whole processes with kernels cached."""

RELEASE = "54a35b1"
"""The commit of the release, from which the speed-ups are measured."""

TIMES_FASTER_THAN_RELEASE = {
    "many_sites": 20,
    "robust_and_mass": 15,
    "popan_set": 10,
    "states_and_mass": 4,
    "monthly_states": 6,
    "weekly_collars": 2,
    "missed_occasions": 1.3,
}
NO_SLOWER = 1
"""The speed-up asked of every other workload, and of all against a baseline other than the release."""

NO_SLOWER_THAN = {"robust_states": "robust_and_mass", "dynamic_occupancy": "robust_and_mass"}
"""For a model that the release lacks: the workload that it takes turns with, and must keep up with."""

TIMES_FASTER_THAN_MARKED = {"grid": 20, "multistate": 8}

TIMES_FASTER_THAN_MARKED_WITH_RANDOM_YEARS = 10
MOST_FOR_RANDOM_SITES = 10
"""Times as long as the same model takes without them."""

MOST_EXTRA_FOR_A_FIRST_RUN = 4
"""Seconds that a run with an empty kernel cache may take beyond a later one."""

GROWTH, MOST_GROWTH_IN_TIME = 10, 12
"""So many times the animals, or the occasions with the betas fixed, may take so many times as long."""

AGREEMENT = 0.01
"""The largest difference in -2logL that counts as the same fit."""

MOST_FOR_DEFAULT_INTERVALS = 2
"""Times as long as the same printout takes with Wald intervals."""
