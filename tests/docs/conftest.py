import pytest

from support.tables import MOUSE, write


@pytest.fixture
def upload(repo, tmp_path):
    """Uploads rows in the plain format, as a file and experiment of this name."""

    def upload_rows(rows, name="example", **options):
        repo.upload(write(tmp_path / f"{name}.tsv", rows), **MOUSE, **options)

    return upload_rows
