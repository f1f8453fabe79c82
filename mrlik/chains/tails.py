"""The chance that an animal is ever seen again."""

import numpy as np


def chance_of_finding(phi: np.ndarray, p: np.ndarray) -> np.ndarray:
    """For each occasion after the first, the chance that an animal alive then is caught then or later."""
    found = np.array(p, float)
    for step in range(len(p) - 2, -1, -1):
        found[step] += (1 - p[step]) * phi[step + 1] * found[step + 1]
    return found
