"""How the commands about studies and samples show their answers."""

from ionrepo.api import Repository
from ionrepo.cli.commands import shown_as
from ionrepo.cli.tables import MORE_COLUMNS, Layout

_STUDIES = Layout(
    {"study": "study", "n_runs": "runs", "design": "design", "organisms": "organisms", "software": "software"}
)
_SAMPLES = Layout(
    {
        "sample": "sample",
        "condition": "condition",
        "organisms": "organism",
        "tissue": "tissue",
        "n_injections": "injections",
        "n_fractions": "fractions",
        "channels": "channel",
    },
    sections=lambda row: f"Study {row.study}",
    hide_empty=("condition", "channels"),
    footer=MORE_COLUMNS,
)

shown_as(Repository.studies, _STUDIES)
shown_as(Repository.samples, _SAMPLES)
shown_as(Repository.rename_study, _STUDIES)
shown_as(Repository.merge_studies, _STUDIES)
