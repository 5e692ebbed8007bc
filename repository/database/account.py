"""The system account that the embedded server runs as. PostgreSQL refuses to run as root."""

import os
import shutil
import stat
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ionrepo.schema.runtime.errors import warn

_ROOT = 0
_NOBODY = 65534
# In a user namespace root's own files stay root's, and the server sees them as an ordinary user's.
_IN_USER_NAMESPACE = ["unshare", "--user", f"--map-user={_NOBODY}", f"--map-group={_NOBODY}"]


@dataclass(frozen=True)
class SystemAccount:
    """How to run a program as some system account. By default that is the caller's own."""

    prefix: list[str] = field(default_factory=list)  # goes before the command
    options: dict[str, Any] = field(default_factory=dict)  # for subprocess.run

    def take(self, path: Path) -> None:
        """Make the account the owner of a file that this process created."""
        if sys.platform != "win32" and self.options:
            os.chown(path, self.options["user"], self.options["group"])


def server_account(data: Path, binaries: Path) -> SystemAccount:
    """Return the account that runs the server of a data folder, and let it reach the data and the programs.

    That is the caller, unless the caller is root. Then it is the folder's owner. If that is root too, it is root in a
    user namespace, which changes nothing on the machine, or as a last resort `nobody`.
    """
    if sys.platform == "win32" or os.geteuid() != _ROOT:
        return SystemAccount()
    owner = (data if data.exists() else data.parent).stat()
    if owner.st_uid != _ROOT:
        user = owner.st_uid
        group = owner.st_gid
    elif _has_user_namespaces():
        return SystemAccount(prefix=_IN_USER_NAMESPACE)
    else:
        user = group = _NOBODY
        if data.exists():  # it was made where user namespaces were available
            for path in [data, *data.rglob("*")]:
                os.lchown(path, user, group)
    for folder in dict.fromkeys([*data.parents, binaries, *binaries.parents]):
        _let_pass_through(folder, user)
    return SystemAccount(options={"user": user, "group": group, "extra_groups": []})


def _let_pass_through(folder: Path, user: int) -> None:
    status = folder.stat()
    if status.st_uid != user and not status.st_mode & stat.S_IXOTH:
        folder.chmod(status.st_mode | stat.S_IXOTH)
        warn(f"PostgreSQL cannot run as root, so its account may now pass through {folder} (chmod o+x).")


def _has_user_namespaces() -> bool:
    if not shutil.which("unshare"):
        return False
    return subprocess.run([*_IN_USER_NAMESPACE, "true"], capture_output=True, check=False).returncode == 0
