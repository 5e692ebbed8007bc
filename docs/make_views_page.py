"""Writes docs/views.md from the comments on the views of a new repository: python docs/make_views_page.py

To change what the page says of a view or a column, edit schema/views/columns.toml, and run this again.
"""

import tempfile
import warnings
from pathlib import Path

from pandas import DataFrame

import ionrepo

PAGE = Path(__file__).with_name("views.md")

_INTRODUCTION = """\
<!-- Made by docs/make_views_page.py from the database's comments. Edit schema/views/columns.toml, not this page. -->

# The views and their columns

These are the views of the schema `ionrepo`. [SQL](sql.md) shows how to connect, how the views join, and ten queries.
What was not measured is NULL. Later versions may add views, and columns at the end of a view.
"""
# The views in the order of the page. One that is missing here comes last.
_ORDER = """
    runs proteins peptides precursors fragments ion_maps flags
    studies samples sample_runs outdated comparisons changes
    run_qc guide_runs qc_notes
    decoy_precursors decoy_fragments decoy_proteins in_source_fragments precursor_losses
    libraries reference_spectra protein_entries peptide_positions complexes pathways
"""
_COLUMNS_QUERY = """
    SELECT
        relname::text AS view,
        obj_description(pg_class.oid, 'pg_class') AS view_meaning,
        attname::text AS name,
        format_type(atttypid, atttypmod) AS type,
        col_description(pg_class.oid, attnum) AS meaning
    FROM pg_class
    JOIN pg_attribute ON attrelid = pg_class.oid
    WHERE relnamespace = 'ionrepo'::regnamespace AND relkind = 'v'
    ORDER BY array_position(%s::text[], relname::text), relname, attnum"""


def page_text(repo: ionrepo.Repository) -> str:
    """Return the page, as the comments on a repository's views give it."""
    columns = repo.sql(_COLUMNS_QUERY, [_ORDER.split()])
    overview = ["| view | its rows |", "|---|---|"]
    sections = []
    for view, columns_of_view in columns.groupby("view", sort=False):
        meaning = _as_markdown(columns_of_view["view_meaning"].iloc[0])
        first_sentence = meaning.partition(". ")[0].removesuffix(".")
        overview.append(f"| [`{view}`](#{view}) | {first_sentence}. |")
        sections.append(f"## {view}\n\n{meaning}\n\n{_column_table(columns_of_view)}\n")
    return "\n".join([_INTRODUCTION, *overview, "", *sections])


def _column_table(columns: DataFrame) -> str:
    rows = [f"| `{column.name}` | {column.type} | {_as_markdown(column.meaning)} |" for column in columns.itertuples()]
    return "\n".join(["| column | type | meaning |", "|---|---|---|", *rows])


def _as_markdown(comment: str) -> str:
    """Return a comment with backslashes before what Markdown would take for a cell's end or for emphasis."""
    return comment.replace("|", r"\|").replace("*", r"\*").replace("__", r"\_\_")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ionrepo.IonrepoWarning)  # that the repository is new and empty
    with tempfile.TemporaryDirectory() as folder, ionrepo.connect(folder) as new_repository:
        PAGE.write_text(page_text(new_repository), encoding="utf-8", newline="\n")
    print(f"Wrote {PAGE}")
