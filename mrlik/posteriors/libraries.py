"""The libraries of the `bayes` extra, which are imported only when they are needed."""

from importlib import import_module
from types import ModuleType

from mrlik.errors import MrlikError


def required(module: str, purpose: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise MrlikError(
            f"{purpose} needs {module.partition('.')[0]}, which could not be imported ({error}). "
            'It is in the bayes extra: in a clone of mrlik, pip install ".[bayes]".'
        ) from error
