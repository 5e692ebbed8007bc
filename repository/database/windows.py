"""What the embedded server has to allow for on Windows."""

import ctypes
import sys
import time
from pathlib import Path

from ionrepo.schema.runtime.errors import DatabaseError

_LONGEST_PATH = 2**15
_RENAMING_PAUSES_S = (0.05, 0.2, 0.5, 1, 2, 4)


def legible_path(folder: Path, remedy: str) -> Path:
    """Return a name of an existing folder that PostgreSQL can read: on Windows it knows only the system's code page.

    If there is none, raise a DatabaseError that advises `remedy`, which is the start of a sentence.
    """
    if sys.platform == "win32" and not str(folder).isascii():
        short_name = ctypes.create_unicode_buffer(_LONGEST_PATH)  # as in C:\Users\UKASZ~1; a disk may keep none
        ctypes.windll.kernel32.GetShortPathNameW(str(folder), short_name, len(short_name))
        for name in (short_name.value, str(folder)):
            fits_code_page = name.encode("mbcs", "replace").decode("mbcs") == name
            if name and fits_code_page:
                return Path(name)
        raise DatabaseError(
            f"PostgreSQL cannot read the letters of {folder}, and its disk keeps no short names. "
            f"{remedy}, whose whole path has only unaccented Latin letters, such as C:\\ionrepo."
        )
    return folder


def is_elevated() -> bool:
    """Return whether this process was started with "Run as administrator"."""
    if sys.platform == "win32":
        return bool(ctypes.windll.shell32.IsUserAnAdmin())
    return False


def rename_patiently(draft: Path, target: Path) -> None:
    """Rename a file or folder, waiting for a virus scanner or indexer that has opened what was just written."""
    for pause_s in _RENAMING_PAUSES_S:
        try:
            draft.replace(target)
            return
        except PermissionError:
            time.sleep(pause_s)
    draft.replace(target)
