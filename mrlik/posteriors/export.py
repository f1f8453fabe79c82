"""A posterior's draws in ArviZ's form."""

from __future__ import annotations

from typing import TYPE_CHECKING

from mrlik.posteriors.libraries import required
from mrlik.posteriors.sampled import Sampled

if TYPE_CHECKING:
    from arviz import InferenceData

_STATISTICS = ("diverging", "n_steps", "energy", "acceptance_rate", "step_size")
"""Fields of `Chains`, which have ArviZ's names."""


def inference_data(sampled: Sampled) -> InferenceData:
    draws = {name: own for name, own in sampled.draws.items() if len(own.labels)}
    return required("arviz", "to_arviz").from_dict(
        posterior={name: own.values.copy() for name, own in draws.items()},
        sample_stats={name: getattr(sampled.chains, name).copy() for name in _STATISTICS},
        coords={f"{name}_name": own.row_names for name, own in draws.items()},
        dims={name: [f"{name}_name"] for name in draws},
    )
