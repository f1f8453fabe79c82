"""A spec: data and the models to fit to them, from a TOML file or a MARK deck."""

import os
import re
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

from mrlik.api.fitting import Settings, fit_and_rank
from mrlik.api.modelset import ModelSet
from mrlik.data.encounters import Data
from mrlik.data.tables.text import decode, guessed_letters, read_bytes
from mrlik.decks.read import read_deck
from mrlik.design.design import Design
from mrlik.errors import MrlikError, at
from mrlik.families import Model
from mrlik.specs.toml_spec import read_toml

_SIGN_OF_A_DECK = re.compile(r"(^|;|\*/)\s*proc\s+chmatrix", re.IGNORECASE | re.MULTILINE)
"""A statement that begins with "proc chmatrix"."""
_SIGN_OF_TOML = re.compile(r"^\s*(\[\s*data\s*\]|\[\[\s*(model|grid)\s*\]\]|family\s*=)", re.MULTILINE)
"""A line that begins with [data], [[model]], [[grid]] or "family ="."""
_BEFORE_A_COMMENT = re.compile(r"""^(?:"[^"]*"|'[^']*'|[^#])*""")


@dataclass(frozen=True, eq=False, repr=False)
class Spec:
    """Data and the models to fit to them. Get one from `load_spec`, and fit the models with `run`.

    Examples:
        >>> import mrlik as mr, pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "gull.toml")
        ...     _ = path.write_text('''
        ...         family = "cjs"
        ...         data.dataset = "gull"
        ...         [[grid]]
        ...         phi = ["~ 1", "~ new"]
        ...     ''')
        ...     spec = mr.load_spec(path)
        >>> [model.name for model in spec.models]
        ['phi(1)', 'phi(new)']
    """

    data: Data
    """The data that the spec names, or that the deck holds."""
    models: tuple[Model, ...]
    """The models in the order written, with each grid expanded."""
    source: str
    """Internal: the name of the file."""
    text: str
    """Internal: what the file holds, which the report quotes."""
    settings: Settings
    """Internal: the spec's own choices for the arguments of `run`."""
    guess: str = ""
    """Internal: the note that its code page was guessed, if it was."""

    @cached_property
    def designs(self) -> list[Design]:
        """Each model laid out. A mistake in any stops the run before anything is fitted."""
        designs = []
        for model in self.models:
            with _ending_errors_with(self.guess), at(f'{self.source}, model "{model.name}"'):
                designs.append(model.design(self.data))
        return designs

    def run(
        self,
        *,
        n_eff: str | float | None = None,
        chat: float | str | None = None,
        drop_impossible: bool = False,
        starts: int | None = None,
        executor: Executor | None = None,
        checkpoints: str | os.PathLike[str] | None = None,
    ) -> ModelSet:
        """Fit and rank every model. What is given here overrides the spec's own settings.

        Args:
            n_eff: The effective sample size, as in `Model.fit`.
            chat: Overdispersion: a number, or a method of `Fit.estimate_chat`.
            drop_impossible: Leave out the histories that any model's fixed values rule out.
            starts: The number of starting points for each model.
            executor: Any `concurrent.futures` executor, to fit the models on.
            checkpoints: A folder in which each model is kept as it finishes, as in `mrlik.compare`.

        Examples:
            >>> import mrlik as mr, pathlib, tempfile
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     path = pathlib.Path(folder, "gull.toml")
            ...     _ = path.write_text('family = "cjs"\\ndata.dataset = "gull"\\n[[model]]\\nphi = "~ new"')
            ...     spec = mr.load_spec(path)
            >>> spec.run(chat=1.5).best.chat
            1.5
        """
        own = self.settings
        settings = Settings(
            n_eff=own.n_eff if n_eff is None else n_eff,
            chat=own.chat if chat is None else chat,
            drop_impossible=drop_impossible or own.drop_impossible,
            starts=own.starts if starts is None else starts,
            executor=executor,
            checkpoints=checkpoints,
            ci=own.ci,
            level=own.level,
            criterion=own.criterion,
        )
        return ModelSet(fit_and_rank(self.designs, settings))

    def __repr__(self) -> str:
        names = [f"  {model.name}" for model in self.models]
        return "\n".join([repr(self.data), f"{len(self.models)} models:", *names])


def is_deck(text: str) -> bool:
    return bool(_SIGN_OF_A_DECK.search(text))


def is_toml_spec(text: str) -> bool:
    return bool(_SIGN_OF_TOML.search(text))


def load_spec(path: str | os.PathLike[str]) -> Spec:
    """Read a TOML spec or a MARK batch deck, told apart by their content. Neither can run code.

    Args:
        path: The file. Any files that it names are looked for beside it.

    Examples:
        >>> import mrlik as mr, pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "gull.toml")
        ...     _ = path.write_text('family = "cjs"\\ndata.dataset = "gull"\\n[[model]]\\nphi = "~ new"')
        ...     spec = mr.load_spec(path)
        >>> spec.run().best.name
        'phi(new)'
    """
    content, source = read_bytes(path), os.fspath(path)
    text = decode(content, source)
    guess = _guess_at_code_page(text, guessed_letters(content, None), source)
    with _ending_errors_with(guess):
        spec = spec_of(text, source)
    if not guess:
        return spec
    return replace(spec, data=replace(spec.data, notes=(*spec.data.notes, guess)), guess=guess)


def _guess_at_code_page(text: str, guessed: frozenset[str], source: str) -> str:
    """A note, if a `guessed` letter of a TOML spec stands outside its comments."""
    for number, line in enumerate(text.split("\n") if guessed and is_toml_spec(text) else (), 1):
        for word in _BEFORE_A_COMMENT.findall(line)[0].split():
            if not guessed.isdisjoint(word):
                return (
                    f"{source} is not UTF-8, and was read as Western European, as in {word} on line "
                    f"{number}. Save it as UTF-8."
                )
    return ""


@contextmanager
def _ending_errors_with(guess: str) -> Iterator[None]:
    """A misread name shows itself as a missing file, column or level."""
    try:
        yield
    except MrlikError as error:
        if not guess:
            raise
        raise MrlikError(f"{error} {guess}") from None


def spec_of(text: str, source: str) -> Spec:
    """Text that shows signs of both formats, or of neither, is read as TOML."""
    if is_deck(text) and not is_toml_spec(text):
        data, models = read_deck(text, source)
        settings = Settings()
    else:
        data, models, settings = read_toml(text, source)
    return Spec(data, tuple(models), source, text, settings)
