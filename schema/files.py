"""Writing a file whole or not at all, and temporary folders."""

import errno
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ionrepo.schema.errors import InputError


@contextmanager
def replacing(file: Path) -> Iterator[Path]:
    """A draft to write, which takes the file's place only when it is complete."""
    if file.exists() and not file.is_file():  # a device or a pipe
        yield file
        return
    draft = file.with_name(f".{file.name}.part")
    try:
        yield draft
        draft.replace(file)
    except OSError as error:
        hint = " Is it open in another program?" if isinstance(error, PermissionError) else ""
        raise InputError(f"Cannot write {file}: {error.strerror}.{hint}") from None
    finally:
        draft.unlink(missing_ok=True)


def write_whole(file: Path, content: bytes) -> None:
    with replacing(file) as draft:
        draft.write_bytes(content)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="ionrepo-", ignore_cleanup_errors=True) as folder:
        try:
            yield Path(folder)
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
            raise InputError(
                f"The disk is full that holds temporary files, in {Path(folder).parent}. Free some space, or name "
                "another folder in the environment variable TMPDIR, and repeat the command."
            ) from None
