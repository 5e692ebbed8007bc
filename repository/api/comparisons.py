"""The methods that compare groups of samples, write what a comparison rests on, and keep comparisons under a name."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Unpack

from ionrepo.api.base import Connected
from ionrepo.api.declaration import Option, as_frame, declare, question_of
from ionrepo.api.options import (
    Filters,
    GroupedBy,
    IncludeUnconfident,
    Names,
    PathLike,
    PictureFile,
    PoolStudies,
    Progress,
    RecordFile,
    Verbatim,
    as_names,
    no_progress,
)
from ionrepo.schema.runtime.errors import InputError, warn
from ionrepo.schema.runtime.files import replacing

if TYPE_CHECKING:
    from pandas import DataFrame

    from ionrepo.queries.comparisons.compare import Comparison
    from ionrepo.reports.tables import Table

SideA = Annotated[str, Option("The condition in the ratio's numerator.", label="Compare A")]
SideB = Annotated[str, Option("The condition that it is compared with.", label="with B")]
FurtherGroups = Annotated[
    Names,
    Option("A further condition for the model, and for an F-test of all.", label="Further groups", web_range=(0, 50)),
]
Blocks = Annotated[
    Names,
    Option(
        "A column to allow for, such as donor or batch.",
        flag="block",
        metavar="COLUMN",
        label="Blocks",
        web_range=(0, 5),
    ),
]
Paired = Annotated[bool, Option("Take a sample that is on both sides as a pair.", label="One name on both sides")]
ComparedLevel = Annotated[
    Literal["proteins", "peptides", "precursors", "sites", "complexes", "pathways"], Option("What a row is.")
]
Normalize = Annotated[bool, Option("Take most proteins to be unchanged.", label="Most proteins are")]
Background = Annotated[
    Names,
    Option(
        "Normalize on this unchanged or spiked protein alone; * stands for any text.",
        metavar="PROTEIN",
        label="Background proteins",
        web_range=(0, 300),
    ),
]
SavedName = Annotated[str, Option("The name under which it was saved.")]


class Comparisons(Connected):
    @declare(command="compare", route="/compare")
    def compare(
        self,
        a: SideA,
        b: SideB,
        *,
        by: GroupedBy = "condition",
        also: FurtherGroups = (),
        blocks: Blocks = (),
        paired: Paired = True,
        level: ComparedLevel = "proteins",
        normalize: Normalize = True,
        background: Background = (),
        pool_studies: PoolStudies = False,
        include_unconfident: IncludeUnconfident = False,
        save: Annotated[str | None, Option("Keep the comparison under this name, to repeat it.", is_local=True)] = None,
        record: RecordFile = None,
        output: PictureFile = None,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Test which proteins, sites or complexes differ between conditions.

        The answer has each one's log2 ratio of A over B, with its 95% interval and q-value. The picture is a volcano
        plot.
        """
        arguments = {
            "a": a,
            "b": b,
            "by": by,
            "also": as_names(also),
            "blocks": as_names(blocks),
            "paired": paired,
            "level": level,
            "normalize": normalize,
            "background": as_names(background),
            "pool_studies": pool_studies,
            "include_unconfident": include_unconfident,
            **filters,
        }
        if save is not None:
            return self._compare_and_save(save.strip(), arguments | {"output": output})
        with self._comparing(arguments) as (_, table):
            pass
        if output is not None:
            from ionrepo.reports import answers

            answers.comparison(table).save(output)
        return table

    @declare(command="export comparison", route="/compare/matrix")
    def export_comparison(
        self,
        output: Annotated[PathLike, Option("A .tsv, .txt, .csv, .parquet or .h5ad file.")],
        a: SideA,
        b: SideB,
        *,
        by: GroupedBy = "condition",
        also: FurtherGroups = (),
        blocks: Blocks = (),
        paired: Paired = True,
        level: ComparedLevel = "proteins",
        normalize: Normalize = True,
        background: Background = (),
        pool_studies: PoolStudies = False,
        msstats: Annotated[
            bool, Option("Write the same precursors' fragments as the input of MSstats instead.")
        ] = False,
        verbatim: Verbatim = False,
        include_unconfident: IncludeUnconfident = False,
        record: RecordFile = None,
        progress: Progress = no_progress,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Write the amounts that a comparison tests.

        They are normalized log2 amounts, with a column per sample. The table of the samples has their offsets.
        """
        from ionrepo.queries.comparisons.records import tested_matrix, used_precursor_ids
        from ionrepo.queries.exports.msstats import write_msstats
        from ionrepo.reports.matrix_files import MatrixOutput

        target = MatrixOutput.of(Path(output))
        if msstats and target.format != "csv":
            raise InputError(f"The input of MSstats is written as CSV. Name it {target.file.stem}.csv.")
        arguments = {
            "a": a,
            "b": b,
            "by": by,
            "also": as_names(also),
            "blocks": as_names(blocks),
            "paired": paired,
            "level": level,
            "normalize": normalize,
            "background": as_names(background),
            "pool_studies": pool_studies,
            "include_unconfident": include_unconfident,
            **filters,
        }
        with self._comparing(arguments) as (comparison, _):
            if not msstats:
                return [target.write(*tested_matrix(comparison), verbatim=verbatim)]
            with replacing(target.file) as draft:
                counts = write_msstats(
                    comparison.db,
                    draft,
                    comparison.sides,
                    comparison.options.by,
                    progress,
                    verbatim=verbatim,
                    precursor_ids=used_precursor_ids(comparison),
                )
        return [{"file": str(target.file)} | counts]

    @declare(command="comparison list", route="/comparisons")
    def comparisons(self) -> "Table":
        """List the saved comparisons."""
        from ionrepo.queries.comparisons.saved import saved_comparisons

        with self._session() as db:
            return saved_comparisons(db)

    @declare(command="comparison repeat", route="/comparisons/repeat")
    def repeat_comparison(self, name: SavedName, *, record: RecordFile = None, output: PictureFile = None) -> "Table":
        """Repeat a saved comparison, and say whether its data have changed.

        The answer is that of `compare` now, with a last column `has_changed`. A warning says what has.
        """
        from ionrepo.api.recording import answer_with_record
        from ionrepo.queries.comparisons.saved import changes_since, saved_record
        from ionrepo.queries.results.provenance import note_facts

        with self._session() as db:
            saved = saved_record(db, name)
        arguments = saved["options"] | saved["filters"] | {"output": output}
        table, present = answer_with_record(question_of(Comparisons.compare), (self,), arguments)
        note_facts(options=present["options"], filters=present["filters"])
        changes = changes_since(saved, present)
        if changes:
            warn(f"The comparison {name!r} has changed since {saved['made_at'][:10]}. {' '.join(changes)}")
        return as_frame(table).assign(has_changed=bool(changes))

    @declare(command="comparison remove")
    def remove_comparison(self, name: SavedName) -> "Table":
        """Forget a saved comparison.

        The answer is its row of the list.
        """
        from ionrepo.loaders.store.saved_comparisons import remove_comparison
        from ionrepo.queries.comparisons.saved import saved_comparisons, saved_record

        self._require_role("uploader", "remove a saved comparison")
        with self._changing() as db:
            saved_record(db, name)
            listed = saved_comparisons(db)
            remove_comparison(db, name, self._uploader())
        return listed[listed["comparison"] == name]

    def _compare_and_save(self, name: str, arguments: dict[str, Any]) -> "Table":
        from ionrepo.api.recording import answer_with_record
        from ionrepo.loaders.store.saved_comparisons import require_free_name, save_comparison

        self._require_role("uploader", "save a comparison")
        with self._session() as db:
            require_free_name(db, name)
        table, record = answer_with_record(question_of(Comparisons.compare), (self,), arguments)
        with self._changing() as db:
            save_comparison(db, name, record, self._uploader())
        return table

    @contextmanager
    def _comparing(self, arguments: Mapping[str, Any]) -> Iterator[tuple["Comparison", "DataFrame"]]:
        """Yield a comparison and its table within their snapshot. The arguments are its options and filters."""
        from ionrepo.loaders.store.q_values import confident_as_one_study
        from ionrepo.queries.comparisons.compare import fit_comparison
        from ionrepo.queries.comparisons.options import ComparisonOptions
        from ionrepo.queries.comparisons.records import note_comparison

        filters: dict[str, Any] = {**arguments, "a": str(arguments["a"]), "b": str(arguments["b"])}
        options = ComparisonOptions(**{name: filters.pop(name) for name in ComparisonOptions.__dataclass_fields__})
        include_unconfident = filters.pop("include_unconfident")
        with self._asking(filters, include_unconfident=include_unconfident, include_assisted=True) as (db, run_ids):
            comparison = fit_comparison(db, run_ids, options, None if include_unconfident else confident_as_one_study)
            table = comparison.table()
            note_comparison(comparison, table)
            yield comparison, table
