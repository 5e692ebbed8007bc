"""The private tables, a module per subject. They change through migrations; users read the views in `views/`.

Importing a module adds its tables to `metadata`, so a new module must be listed here.
"""

from ionrepo.schema.tables import (  # noqa: F401
    access,
    amounts,
    confidence,
    history,
    libraries,
    observations,
    peptides,
    proteins,
    quality,
    reference,
    runs,
    studies,
    terms,
)
from ionrepo.schema.tables.base import STORE, metadata

__all__ = ["STORE", "metadata"]
