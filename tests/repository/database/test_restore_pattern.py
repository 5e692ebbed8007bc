import pytest

import ionrepo
from support.release import FIRST_RELEASE


def test_a_pattern_names_a_backup_if_it_matches_one(repo, tmp_path):
    for name in ("monday.zip", "tuesday.zip"):
        (tmp_path / name).write_bytes(FIRST_RELEASE.backup.read_bytes())
    with pytest.raises(ionrepo.InputError, match="must be one file"):
        repo.restore(tmp_path / "*.zip")
    repo.restore(tmp_path / "mon*.zip")
    assert len(repo.runs())
