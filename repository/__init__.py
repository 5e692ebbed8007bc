"""ionrepo: a fragment-ion repository for proteomics.

The names in `__all__` are the Python interface. The modules below this one are private.
"""

from typing import TYPE_CHECKING, Any

from ionrepo.schema.runtime.errors import (
    ConflictError,
    DatabaseError,
    InputError,
    IonrepoError,
    IonrepoWarning,
    NotFoundError,
)

if TYPE_CHECKING:
    from ionrepo.api import Repository, connect

__all__ = [
    "ConflictError",
    "DatabaseError",
    "InputError",
    "IonrepoError",
    "IonrepoWarning",
    "NotFoundError",
    "Repository",
    "connect",
]


def __getattr__(name: str) -> Any:
    # On first use, so that `ionrepo --help` does not wait for the database driver.
    if name in ("Repository", "connect"):
        from ionrepo import api

        return getattr(api, name)
    if name == "__version__":
        from importlib.metadata import version

        return version("ionrepo")
    raise AttributeError(f"module 'ionrepo' has no attribute {name!r}")
