"""Compiled kernels on disk, in the user's cache folder, or in the one that MRLIK_CACHE names, if any.

JAX's own cache is process-wide, and still traces each function to find it; this one does neither. A kernel is
machine code, so the folder is used only if nobody else can write to it.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import pickle
import platform
import uuid
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from mrlik.arrays import jax

if TYPE_CHECKING:
    from jax.stages import Compiled

_MOST_FILES = 1000
"""Past this the kernels that were used longest ago are deleted."""
_DIGEST_BYTES = 32
"""A file begins with the SHA-256 of the rest, since a damaged kernel could crash the process."""
_WRITABLE_BY_OTHERS = 0o022


def _default_folder() -> str:
    """It is empty, for no cache, if the user has no home folder."""
    try:
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    except RuntimeError:
        return ""
    return str(Path(home) / "mrlik")


def _folder() -> Path | None:
    if not (name := os.environ.get("MRLIK_CACHE", _default_folder())):
        return None
    try:
        Path(name).mkdir(mode=0o700, parents=True, exist_ok=True)
        status = Path(name).stat()
    except OSError:
        return None
    if not hasattr(os, "getuid"):  # Windows has no owner or mode to check
        return Path(name)
    is_private = status.st_uid == os.getuid() and not status.st_mode & _WRITABLE_BY_OTHERS
    return Path(name) if is_private else None


@cache
def _environment() -> bytes:
    """All that the machine code depends on.

    The processor counts because a cluster's nodes share home folders.
    """
    import jaxlib

    package = Path(__file__).parent.parent
    sources = sorted(
        path
        for part in ("api", "chains", "design", "engine", "families", "posteriors")
        for path in (package / part).rglob("*.py")
    )
    processor = platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    facts = (
        jax.version.__version__,
        jaxlib.__version__,
        platform.python_version(),
        jax.default_backend(),
        processor,
    )
    digest = hashlib.sha256(repr((facts, os.environ.get("XLA_FLAGS"))).encode())
    for path in sources:
        digest.update(path.read_bytes())
    return digest.digest()


def path_for(description: str) -> Path | None:
    """Where the kernel so described is kept, if there is a cache."""
    folder = _folder()
    if folder is None:
        return None
    return folder / f"{hashlib.sha256(_environment() + description.encode()).hexdigest()[:40]}.kernel"


def load(path: Path) -> Compiled | None:
    from jax.experimental import serialize_executable

    try:
        content = path.read_bytes()
        digest, pickled = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if hashlib.sha256(pickled).digest() != digest:
            return None
        path.touch()
        # Otherwise it is loaded for all the devices, and the user may have asked JAX for several.
        one_device = jax.local_devices()[:1]
        code, takes, gives = pickle.loads(pickled)
        return serialize_executable.deserialize_and_load(code, takes, gives, execution_devices=one_device)
    except Exception:  # whatever is wrong with the file, compiling again mends it
        return None


def store(path: Path, executable: Compiled) -> None:
    from jax.experimental import serialize_executable

    with contextlib.suppress(OSError, ValueError, RuntimeError, pickle.PicklingError):
        content = pickle.dumps(serialize_executable.serialize(executable))
        draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}.kernel")
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(path)
        for old in sorted(path.parent.glob("*.kernel"), key=os.path.getmtime)[:-_MOST_FILES]:
            old.unlink()
