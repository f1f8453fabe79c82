"""Writing to files and to the standard streams, so that nothing is lost unnoticed."""

import errno
import os
import stat
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mrlik.errors import MrlikError

_NAMES_OF_OPEN_STREAMS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")
"""These can be links to a regular file that the shell has opened, which must be added to and not replaced."""
_READER_HAS_LEFT = (errno.EPIPE, errno.EINVAL)
"""Windows reports a closed pipe as an invalid argument."""


def write_atomically(path: str | os.PathLike[str], text: str, *, inputs: Iterable[str] = ()) -> None:
    """Write `text` in one step, or not at all. Refuses to replace any file in `inputs`."""
    check_not_input(Path(path), inputs)
    write_together({Path(path): text})


def write_together(texts: Mapping[Path, str | bytes], *, remove: Iterable[Path] = ()) -> None:
    """Write all the files and remove those in `remove`, or else leave them all as they were.

    A symbolic link is followed, and a file keeps its permissions. A pipe or a device is written through.
    """
    with ExitStack() as scratch, ExitStack() as undo:
        drafts = {}
        for path, text in texts.items():
            with _explaining_failure(path):
                if _is_stream(path):
                    with path.open("ab") as stream:
                        stream.write(_encoded(text))
                else:
                    drafts[path] = _draft(_followed(path), _encoded(text), scratch)
        for path in remove:
            with _explaining_failure(path):
                backup = _backup(path, scratch)
                path.unlink()
                undo.callback(_restore, path, backup)
        for number, (path, draft) in enumerate(drafts.items(), 1):
            with _explaining_failure(path):
                target = _followed(path)
                if number < len(drafts):  # nothing can fail after the last, so it needs no backup
                    undo.callback(_restore, target, _backup(target, scratch))
                draft.replace(target)
        undo.pop_all()


def check_not_input(target: Path, inputs: Iterable[str]) -> None:
    """Refuse a `target` that is one of the `inputs`, under any name or link."""
    if os.path.exists(target) and any(os.path.exists(file) and target.samefile(file) for file in inputs):
        raise MrlikError(
            f"{target} is an input of this analysis and will not be replaced. Choose another name."
        )


@contextmanager
def _explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # Windows denies access to a file that another program has open.
        may_be_open = isinstance(error, PermissionError) and os.path.isfile(path) and os.access(path, os.W_OK)
        may_be_open = may_be_open and os.access(_followed(path).parent, os.W_OK)
        remedy = " If it is open in another program, such as Excel, close the file." if may_be_open else ""
        raise MrlikError(f"{path}: cannot write the file ({error.strerror or error}).{remedy}") from None


def _encoded(text: str | bytes) -> bytes:
    if isinstance(text, bytes):
        return text
    return text.encode(errors="backslashreplace")  # it can quote a file name that is not Unicode


def _followed(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _is_stream(path: Path) -> bool:
    """Anything but a regular file. Opening a folder as one gives the right error."""
    try:
        return not stat.S_ISREG(path.stat().st_mode) or str(path).startswith(_NAMES_OF_OPEN_STREAMS)
    except FileNotFoundError:
        return False


def _scratch_file(beside: Path, scratch: ExitStack) -> Path:
    """A name that is removed in the end. It leaves out the file's own, which may be as long as can be."""
    path = beside.parent / f".mrlik-{os.urandom(4).hex()}.part"
    scratch.callback(_discard, path)
    return path


def _discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _draft(target: Path, content: bytes, scratch: ExitStack) -> Path:
    """A file that is ready to take the place of `target`."""
    draft = _scratch_file(target, scratch)
    with draft.open("xb") as stream:
        if target.exists():
            _copy_permissions(target, draft)
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())
    return draft


def _copy_permissions(target: Path, draft: Path) -> None:
    if not os.access(target, os.W_OK):  # renaming would get round that
        raise PermissionError(errno.EACCES, "it is read-only")
    status = target.stat()
    if sys.platform != "win32":
        with suppress(OSError):  # a user can choose only among their own groups, and only root the owner
            os.chown(draft, -1, status.st_gid)
            os.chown(draft, status.st_uid, -1)
    with suppress(OSError):  # some file systems have no modes
        draft.chmod(stat.S_IMODE(status.st_mode))


def _backup(path: Path, scratch: ExitStack) -> Path | None:
    """A copy, if there is anything to copy."""
    import shutil

    if not os.path.lexists(path):
        return None
    return Path(shutil.copy2(path, _scratch_file(path, scratch), follow_symlinks=False))


def _restore(path: Path, backup: Path | None) -> None:
    with suppress(OSError):  # the file that could not be replaced cannot be restored either, and need not be
        if backup is None:
            path.unlink()
        else:
            backup.replace(path)


def print_output(text: str, end: str = "\n") -> None:
    """To standard output. If its reader has left, this raises `BrokenPipeError` on every system."""
    if sys.stdout is None or sys.stdout.closed:
        raise MrlikError("cannot write to standard output (it is closed).")
    try:
        print(text, end=end, flush=True)
    except OSError as error:
        if isinstance(error, BrokenPipeError) or error.errno in _READER_HAS_LEFT:
            raise BrokenPipeError from None
        raise MrlikError(f"cannot write to standard output ({error.strerror or error}).") from None


def print_notice(message: object) -> None:
    """One line to standard error. If that fails there is nowhere to say so, and the work goes on."""
    if sys.stderr is not None:  # `print` would take None for standard output
        with suppress(OSError, ValueError):
            print(f"mrlik: {message}", file=sys.stderr, flush=True)
