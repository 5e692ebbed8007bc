"""How the commands for reference data and libraries show their answers."""

from typing import TYPE_CHECKING

from ionrepo.api import Repository
from ionrepo.cli.commands import shown_as
from ionrepo.cli.tables import MORE_COLUMNS, Layout

if TYPE_CHECKING:
    pass

LIBRARIES = Layout(
    {
        "library": "library",
        "format": "format",
        "organism": "organism",
        "n_precursors": "precursors",
        "n_fragments": "fragments",
    }
)
_FILES = Layout({"file": "file", "kind": "kind", "n_entries": "entries"})
_PROTEINS = Layout(
    {
        "accession": "accession",
        "entry_name": "entry",
        "gene": "gene",
        "organism": "organism",
        "length": "length",
        "n_runs": "runs",
        "uniparc": "UniParc",
        "identical_to": "identical to",
    },
    hide_empty=("uniparc", "identical_to"),
    footer=MORE_COLUMNS,
)

shown_as(Repository.reference_load, _FILES)
shown_as(Repository.reference_fetch, _FILES)
shown_as(Repository.reference_list, _FILES)
shown_as(Repository.reference_show, _PROTEINS)
shown_as(Repository.libraries, LIBRARIES)
