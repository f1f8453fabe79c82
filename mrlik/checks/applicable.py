"""Whether the contingency-table tests apply to a model's data."""

from mrlik.data.encounters import Data
from mrlik.design.family import Family, study_for
from mrlik.errors import MrlikError


def check_live_and_open(model: Family, data: Data) -> None:
    """Refuse the contingency-table tests where they would misread the histories."""
    study, data = study_for(model, data), model.extras.history_format.records(data, model.family)
    if not study.gaps or data.kind != "animals" or data.n_occasions != sum(study.periods):
        raise MrlikError(
            f"these tests are for live encounters in an open population, not the {model.family} family. "
            'Use the Pearson test: fit.pearson(), or chat = "pearson".'
        )
