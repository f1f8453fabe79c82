import tracemalloc

import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from mrlik.engine.likelihood import Likelihood


@pytest.mark.slow
def test_blocks_do_not_each_copy_the_design():
    rng, n, occasions = np.random.default_rng(0), 1500, 400
    first, occasion = rng.integers(0, occasions - 1, (n, 1)), np.arange(occasions)
    later = (occasion > first) & (occasion < first + 10) & (rng.random((n, occasions)) < 0.4)
    events = np.where(later | (occasion == first), "1", "0")[first[:, 0] != 200]
    events[:, 200] = "."
    frame = pd.DataFrame({"ch": ["".join(row) for row in events], "mass": rng.normal(size=len(events))})
    design = mr.CJS(phi="~ time + mass").design(mr.read(frame))
    Likelihood.of(design)  # so that importing JAX is not counted

    tracemalloc.start()
    likelihood = Likelihood.of(design)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 5 * likelihood.space.predictors.nbytes + 20 * events.size
