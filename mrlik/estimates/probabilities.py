"""The probability of each history under a fit."""

import numpy as np
import pandas as pd

from mrlik.estimates.solved import Solved


def history_probabilities(solved: Solved) -> pd.DataFrame:
    data, histories = solved.data, solved.histories
    data.check_has_histories()
    by_history = solved.likelihood.unpooled().by_history(solved.theta).loglik
    logs = np.bincount(histories.record, by_history, len(data))
    table = data.to_frame()
    figures = pd.DataFrame({"probability": np.exp(logs), "log_probability": logs})
    return pd.concat([table.rename(columns={name: f"{name}_" for name in figures}), figures], axis=1)
