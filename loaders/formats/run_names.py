"""Runs' names, from the paths of their raw files."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

_RAW_ENDINGS = r"(\.(raw|d|wiff2?|scan|mzml|mzxml|mzmlb|mgf|dia|htrms|sqmass|osw|tdf|xls|gz|zip))+$"


def run_of_path(path: str) -> str:
    r"""`D:\data\a.mzML.dia` is the run `a`."""
    name = _parts(path)[-1]
    return re.sub(_RAW_ENDINGS, "", name, flags=re.IGNORECASE) or name


def tell_apart(run: str, paths: Iterable[str]) -> dict[str, str]:
    """Names for different files that share the name `run`: each with as little of its path as it takes."""
    parts = {path: _parts(path) for path in paths}
    for depth in range(2, max(map(len, parts.values())) + 1):
        names = {path: "/".join([*own[-depth:-1], run]) for path, own in parts.items()}
        if len(set(names.values())) == len(names):
            return names
    return {path: f"{run}/{path}" for path in parts}


def look_alikes(names: Iterable[str]) -> list[str]:
    """Those that differ from another only in case, character width, spaces or a final period."""
    by_form = defaultdict(list)
    for name in names:
        by_form["".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")].append(name)
    return [name for own in by_form.values() if len(own) > 1 for name in own]


def _parts(path: str) -> list[str]:
    return [part for part in re.split(r"[\\/]", path) if part] or [path]


def path_key(name: str) -> list[str]:
    """The form in which a sample sheet's names are compared with runs: folders, then the bare name."""
    bare = re.sub(r"(_IA)?[._]final_(fragment|peptide)\b.*$", "", run_of_path(name), flags=re.IGNORECASE)
    return [part.casefold() for part in [*_parts(name)[:-1], re.sub(r"(?i)\.(csv|tsv|txt|parquet)$", "", bare)]]
