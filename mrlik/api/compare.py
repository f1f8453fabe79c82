"""Fitting a set of models and ranking them."""

import os
from collections.abc import Iterable
from concurrent.futures import Executor

from mrlik.api.fit import Fit
from mrlik.api.fitting import Entry, Settings, fit_and_rank, try_to_lay_out
from mrlik.api.model import Model
from mrlik.api.modelset import ModelSet
from mrlik.data.encounters import Data
from mrlik.errors import MrlikError


def compare(
    models: Iterable[Model | Fit],
    data: Data | None = None,
    *,
    n_eff: str | float | None = None,
    chat: float | str | None = None,
    drop_impossible: bool = False,
    starts: int | None = None,
    executor: Executor | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
) -> ModelSet:
    """Fit models and rank them by AICc. One that fails stays in the table, with the reason.

    Args:
        models: Models to fit, and any earlier fits to the same data.
        data: From `mrlik.read`. It may be left out if all are fits.
        n_eff: The effective sample size, as in `Model.fit`.
        chat: Overdispersion, as in `ModelSet.with_chat`. With it the ranking is by QAICc.
        drop_impossible: Leave out of every model's data the histories that any one's fixed values rule out.
        starts: The number of starting points for each model.
        executor: Any `concurrent.futures` executor, to fit the models on.
        checkpoints: A folder. Each model is kept there as it finishes, and is not fitted again unless it or
            the data have changed.

    Examples:
        >>> import mrlik as mr
        >>> models = mr.compare(mr.CJS.grid(phi=["~ 1", "~ new"]), mr.datasets.load("gull"))
        >>> models.table.name.tolist()
        ['phi(new)', 'phi(1)']
    """
    items = [models] if isinstance(models, Model | Fit) else list(models)
    for item in items:
        if not isinstance(item, Model | Fit):
            raise MrlikError(f"compare takes models and fits, not a {type(item).__name__}.")
    settings = Settings(
        n_eff=n_eff,
        chat=chat,
        drop_impossible=drop_impossible,
        starts=starts,
        executor=executor,
        checkpoints=checkpoints,
    )
    return ModelSet(fit_and_rank([_entry(item, data) for item in items], settings))


def _entry(item: Model | Fit, data: Data | None) -> Entry:
    if isinstance(item, Fit):
        return item.record
    if data is None:
        raise MrlikError("compare needs data to fit the models to.")
    return try_to_lay_out(item, data)
