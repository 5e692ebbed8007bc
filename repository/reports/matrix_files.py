"""Writing a matrix with the table of its samples."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ionrepo.reports.outputs import require_output
from ionrepo.reports.tables import encode
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.files import replacing

if TYPE_CHECKING:
    from pandas import DataFrame

MATRIX_FORMATS = {".tsv": "tsv", ".txt": "tsv", ".csv": "csv", ".parquet": "parquet", ".h5ad": "h5ad"}


@dataclass(frozen=True)
class MatrixOutput:
    """Where a matrix goes. AnnData holds the samples in the same file, and the other formats in one beside it."""

    file: Path
    sample_file: Path
    format: str

    @classmethod
    def of(cls, file: Path) -> "MatrixOutput":
        """Return the output for this name. Raise an InputError if its ending is unknown, or it cannot be written."""
        table_format = MATRIX_FORMATS.get(file.suffix.lower())
        if not table_format:
            raise InputError(f"A matrix's name ends in {', '.join(MATRIX_FORMATS)}, which {file.name} does not.")
        sample_file = file if table_format == "h5ad" else file.with_suffix(f".samples{file.suffix}")
        require_output(file)
        require_output(sample_file)
        return cls(file=file, sample_file=sample_file, format=table_format)

    def write(self, matrix: "DataFrame", samples: "DataFrame", *, verbatim: bool) -> dict[str, Any]:
        """Write both tables, and return the row that describes them."""
        if self.format == "h5ad":
            from ionrepo.reports.anndata_files import write_anndata

            with replacing(self.file) as draft:
                write_anndata(draft, matrix, samples)
        else:
            with replacing(self.file) as matrix_draft, replacing(self.sample_file) as sample_draft:
                for draft, table in ((matrix_draft, matrix), (sample_draft, samples)):
                    draft.write_bytes(
                        encode(table, self.format, is_file=True, verbatim=verbatim, capital_booleans=True)
                    )
        return {
            "file": str(self.file),
            "sample_table": str(self.sample_file),
            "n_rows": len(matrix),
            "n_columns": len(samples),
        }
