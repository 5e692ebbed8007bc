"""Whom the embedded server runs as. PostgreSQL refuses to run as root."""

import os
import shutil
import stat
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ionrepo.schema.runtime.errors import warn

_NOBODY = 65534
# In a user namespace root's own files stay root's, and the server sees them as an ordinary user's.
_UNSHARE = ["unshare", "--user", f"--map-user={_NOBODY}", f"--map-group={_NOBODY}"]


@dataclass(frozen=True)
class Account:
    prefix: list[str] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)  # for subprocess.run

    def take(self, path: Path) -> None:
        """Make the account the owner of a file that this process created."""
        if sys.platform != "win32" and self.options:
            os.chown(path, self.options["user"], self.options["group"])


def server_account(data: Path, binaries: Path) -> Account:
    """Choose whom the server runs as: the caller; for root, the owner of `data`, or the least intrusive stand-in."""
    if sys.platform == "win32" or os.geteuid() != 0:
        return Account()
    owner = (data if data.exists() else data.parent).stat()
    if owner.st_uid == 0 and _has_user_namespaces():
        return Account(prefix=_UNSHARE)
    user, group = (owner.st_uid, owner.st_gid) if owner.st_uid else (_NOBODY, _NOBODY)
    if data.exists() and owner.st_uid == 0:  # made where user namespaces were available
        for path in [data, *data.rglob("*")]:
            os.lchown(path, user, group)
    for folder in dict.fromkeys([*data.parents, binaries, *binaries.parents]):
        found = folder.stat()
        if found.st_uid != user and not found.st_mode & stat.S_IXOTH:
            folder.chmod(found.st_mode | stat.S_IXOTH)
            warn(f"PostgreSQL cannot run as root, so its account may now pass through {folder} (chmod o+x).")
    return Account(options={"user": user, "group": group, "extra_groups": []})


def _has_user_namespaces() -> bool:
    if not shutil.which("unshare"):
        return False
    return subprocess.run([*_UNSHARE, "true"], capture_output=True, check=False).returncode == 0
