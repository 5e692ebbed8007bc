"""The Python interface, a module per subject. The command line and the web follow from its declarations.

Its methods import what they need when they are called, so that `ionrepo --help` waits for none of it.
"""

import os

from ionrepo.api.accounts import Accounts
from ionrepo.api.amounts import Amounts
from ionrepo.api.annotation import Annotation
from ionrepo.api.assays import Assays
from ionrepo.api.comparisons import Comparisons
from ionrepo.api.curation import Curation
from ionrepo.api.database import Database
from ionrepo.api.exports import Exports
from ionrepo.api.housekeeping import Housekeeping
from ionrepo.api.inventory import Inventory
from ionrepo.api.ions import Ions
from ionrepo.api.matching import Matching
from ionrepo.api.prediction import Prediction
from ionrepo.api.quality import QualityControl
from ionrepo.api.reference import Reference
from ionrepo.api.search import Search
from ionrepo.api.studies import Studies
from ionrepo.api.uploads import Uploads
from ionrepo.api.watching import Watching


class Repository(
    Watching,
    Matching,
    Search,
    Uploads,
    Housekeeping,
    Inventory,
    Studies,
    QualityControl,
    Ions,
    Amounts,
    Comparisons,
    Curation,
    Assays,
    Exports,
    Reference,
    Accounts,
    Database,
    Annotation,
    Prediction,
):
    """An open repository. Get one from `ionrepo.connect`, and use it from one thread at a time."""


def connect(db: str | os.PathLike[str] | None = None, *, upgrade: bool = False) -> Repository:
    """Open a repository, and set it up if it is new.

    `db` is a folder or a postgresql:// URL; without it, IONREPO_DB or the user's data folder is used.
    A folder from an older ionrepo is backed up and upgraded. A server's database is upgraded only with `upgrade`.
    """
    return Repository(db, upgrade=upgrade)
