"""Where an animal was on each occasion, given its whole history."""

import numpy as np

from mrlik.chains.filtering import Filter


def smoothed_states(walk: Filter) -> np.ndarray:
    """[step, state, history], for histories that start with the chain, and a chain with no `response`."""
    assert walk.chain.response is None and not walk.histories.start.any()
    so_far = []
    for step, events in enumerate(walk.histories.events.T):
        walk.chances(step)
        walk.observe(events)
        so_far.append(walk.state)
    smoothed = np.array(so_far)
    for step in reversed(range(len(smoothed) - 1)):
        transition = walk.chain.transition[step]
        foreseen = walk.forward(so_far[step], transition)
        surprise = smoothed[step + 1] / np.where(foreseen > 0, foreseen, 1)
        smoothed[step] *= walk.backward(transition, surprise)
    return smoothed.reshape(len(smoothed), walk.n_chains, -1, smoothed.shape[-1]).sum(axis=1)
