"""What a history holds after a loss on capture."""

import numpy as np

DOT = -1
"""The event of an occasion on which the animal could not be encountered."""


def with_effort_after_losses(events: np.ndarray, lost: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The events, with whatever was written after a loss replaced by the effort of the animal's group.

    Nothing after a loss is data, yet a likelihood that is conditional on capture asks what chances of
    being caught the animal would have had. It would have had all but the occasions that have a dot for
    every animal of its group whose history still runs.
    """
    occasion = np.arange(events.shape[1])
    last = events.shape[1] - 1 - np.argmax(events[:, ::-1] > 0, axis=1)
    ended = lost[:, None] & (occasion > last[:, None])
    dotted, sampled = np.zeros((2, group.max() + 1, events.shape[1]), bool)
    np.logical_or.at(dotted, group, (events == DOT) & ~ended)
    np.logical_or.at(sampled, group, (events != DOT) & ~ended)
    return np.where(ended, np.where(dotted & ~sampled, DOT, 0)[group], events).astype(events.dtype)
