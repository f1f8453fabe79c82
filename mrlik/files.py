"""Writing a file so that nothing is lost."""

import os
import uuid
from collections.abc import Iterable
from pathlib import Path

from mrlik.errors import MrlikError


def write_atomically(path: str | os.PathLike[str], text: str, *, inputs: Iterable[str] = ()) -> None:
    """Write `text` in one step, or not at all. Refuses to replace any file in `inputs`."""
    target = Path(path)
    check_not_input(target, inputs)
    draft = target.parent / f".{target.name}.{uuid.uuid4().hex[:8]}.part"
    try:
        with draft.open("w", encoding="utf-8", newline="") as stream:
            stream.write(text)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        raise MrlikError(f"{target}: cannot write the file ({error.strerror}).") from None
    finally:
        if draft.exists():
            draft.unlink()


def check_not_input(target: Path, inputs: Iterable[str]) -> None:
    """Refuse a `target` that is one of the `inputs`, under any name or link."""
    if target.exists() and any(os.path.exists(source) and target.samefile(source) for source in inputs):
        raise MrlikError(
            f"{target} is an input of this analysis and will not be replaced. Choose another name."
        )
