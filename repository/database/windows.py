"""What the embedded server has to allow for on Windows."""

import ctypes
import sys
import time
from pathlib import Path

from ionrepo.schema.runtime.errors import DatabaseError


def legible_path(folder: Path, remedy: str) -> Path:
    """A name of an existing folder that PostgreSQL can read: on Windows it knows only the system's code page."""
    if sys.platform == "win32" and not str(folder).isascii():
        short = ctypes.create_unicode_buffer(2**15)  # as in C:\Users\UKASZ~1; a disk may keep no such names
        ctypes.windll.kernel32.GetShortPathNameW(str(folder), short, len(short))
        for name in (short.value, str(folder)):
            if name and name.encode("mbcs", "replace").decode("mbcs") == name:
                return Path(name)
        raise DatabaseError(
            f"PostgreSQL cannot read the letters of {folder}, and its disk keeps no short names. "
            f"{remedy}, whose whole path has only unaccented Latin letters, such as C:\\ionrepo."
        )
    return folder


def is_elevated() -> bool:
    """Whether this process was started with "Run as administrator"."""
    if sys.platform == "win32":
        return bool(ctypes.windll.shell32.IsUserAnAdmin())
    return False


def rename_patiently(draft: Path, target: Path) -> None:
    """Rename, waiting out a virus scanner or indexer that has opened what was just written."""
    for pause_s in (0.05, 0.2, 0.5, 1, 2, 4):
        try:
            draft.replace(target)
            return
        except PermissionError:
            time.sleep(pause_s)
    draft.replace(target)
