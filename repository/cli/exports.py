"""How the commands that design assays and write files show their answers."""

from typing import TYPE_CHECKING

from ionrepo.api import Repository
from ionrepo.cli.commands import shown_as
from ionrepo.cli.tables import MORE_COLUMNS, Layout

if TYPE_CHECKING:
    pass

_ASSAY = Layout(
    {
        "peptidoform": "peptidoform",
        "charge": "z",
        "channel": "channel",
        "precursor_mz": "m/z",
        "ions": "fragments",
        "start_min": "from",
        "end_min": "to",
        "is_chosen": "chosen",
        "reason": "reason",
    },
    sections=lambda row: row.protein,
    hide_empty=("channel", "start_min", "end_min"),
    footer=MORE_COLUMNS,
)
_FILE = {"file": "file", "format": "format", "rt_scale": "times in", "n_precursors": "precursors"}
_LIBRARY = Layout(_FILE | {"n_predicted": "predicted", "n_fragments": "fragments"})

shown_as(Repository.assay, _ASSAY)
shown_as(Repository.export_library, _LIBRARY)
shown_as(Repository.export_transitions, _LIBRARY)
shown_as(Repository.export_isolation_list, Layout(_FILE | {"n_concurrent": "most at once"}))
shown_as(Repository.export_parquet, Layout({"view": "view", "n_rows": "rows", "n_files": "files"}))
