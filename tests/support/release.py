"""The simulated repositories that the releases made, which `tests/release/make.py` describes."""

import json
import zipfile
from dataclasses import dataclass
from pathlib import Path

import psycopg

from ionrepo.schema import versions
from support.tables import MOUSE

FOLDER = Path(__file__).resolve().parents[1] / "release"
INPUTS = FOLDER / "inputs"
PASSWORD = "correct horse"
# Each file of INPUTS that every release stored, with the options that it was uploaded with from within that folder.
UPLOADS = {
    "mouse_liver_1.zip": {**MOUSE, "standard": "SIM-STD=50", "laboratory": "Lab A"},
    "rat_liver_1.zip": {"organism": "rat", "tissue": "liver", "standard": "SIM-STD=50", "fasta": "simulated.fasta"},
    "replicates.tsv": {"organism": "mouse", "tissue": "brain"},
    "fractions.tsv": {"samples": "sheet.tsv"},
    "diann.tsv": {"organism": "human", "tissue": "unknown"},
    "library.msp": {"library": True, "organism": "mouse"},
    "web.tsv": MOUSE,
}


@dataclass(frozen=True)
class Release:
    """A released version, by the format of its database and its commit."""

    format: str
    commit: str

    @property
    def folder(self):
        return FOLDER / f"format_{self.format}"

    @property
    def backup(self):
        return self.folder / "backup.zip"

    def interface(self):
        """Return the lines of `support.interface`, as they were for this release."""
        return (self.folder / "interface.txt").read_text(encoding="utf-8").splitlines()

    def answers(self):
        """Return the rows that the release showed, by view."""
        with zipfile.ZipFile(self.folder / "views.zip") as views:
            names = [name for name in views.namelist() if name.endswith(".json")]
            return {name.removesuffix(".json"): json.loads(views.read(name)) for name in names}

    def set_up(self, url):
        """Make an empty database what the release left: its tables, its rows and its views."""
        versions.migrate(psycopg.connect(url), self.format)
        with psycopg.connect(url) as db:
            db.execute("SET search_path = ionrepo_store")
            self._copy_rows(db)
            self._create_views(db)
            db.execute("ANALYZE")

    def _copy_rows(self, db):
        with zipfile.ZipFile(self.backup) as backup:
            manifest = json.loads(backup.read("ionrepo_backup.json"))
            for table, description in manifest["tables"].items():
                columns = description["columns"]
                with db.cursor().copy(f"COPY {table} ({', '.join(columns)}) FROM STDIN") as copy:
                    copy.write(backup.read(f"{table}.tsv"))
                if "id" in columns:
                    db.execute(f"SELECT setval(pg_get_serial_sequence('{table}', 'id'), max(id)) FROM {table}")

    def _create_views(self, db):
        with zipfile.ZipFile(self.folder / "views.zip") as views:
            for name in views.namelist():
                if name.endswith(".sql"):
                    db.execute(views.read(name).decode())


FIRST_RELEASE = Release(format="0003", commit="e00a43d")
SECOND_RELEASE = Release(format="0007", commit="86aa27f")
RELEASES = (FIRST_RELEASE, SECOND_RELEASE)


def rows_of(repo, view):
    """Return a view's rows as JSON has them, with times in UTC."""
    with psycopg.connect(repo.url, options="-c timezone=UTC -c jit=off") as db:
        return [row for (row,) in db.execute(f"SELECT to_json(v) FROM ionrepo.{view} v")]
