"""Makes runs' names from the paths of their raw files, whether those were written on Windows or elsewhere."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

_RAW_ENDINGS = r"(\.(raw|d|wiff2?|scan|mzml|mzxml|mzmlb|mgf|dia|htrms|sqmass|osw|tdf|xls|gz|zip))+$"
_PLGS_ENDING = r"(_IA)?[._]final_(fragment|peptide)\b.*$"
_TABLE_ENDING = r"\.(csv|tsv|txt|parquet)$"


def run_of_path(path: str) -> str:
    r"""Return a file's name without its folders and raw-data endings: `D:\data\a.mzML.dia` is the run `a`."""
    file_name = _path_parts(path)[-1]
    return re.sub(_RAW_ENDINGS, "", file_name, flags=re.IGNORECASE) or file_name


def tell_apart(run: str, paths: Iterable[str]) -> dict[str, str]:
    """Return a distinct name for each of several paths whose files are all called `run`.

    The names start with as few of the innermost folders as it takes, as in `day1/run`.
    """
    folders_by_path = {path: _path_parts(path)[:-1] for path in paths}
    most_folders = max(map(len, folders_by_path.values()))
    for n_folders in range(1, most_folders + 1):
        names = {path: "/".join([*folders[-n_folders:], run]) for path, folders in folders_by_path.items()}
        if len(set(names.values())) == len(names):
            return names
    return {path: f"{run}/{path}" for path in folders_by_path}


def look_alikes(names: Iterable[str]) -> list[str]:
    """Return the names that differ from another only in case, character width, spaces or a final period."""
    names_by_form = defaultdict(list)
    for name in names:
        folded = unicodedata.normalize("NFKC", name).casefold()
        form = "".join(folded.split()).rstrip(".")
        names_by_form[form].append(name)
    return [name for alike in names_by_form.values() if len(alike) > 1 for name in alike]


def path_key(name: str) -> list[str]:
    """Return the form in which a sample sheet's names are compared with runs: the folders, then the bare name.

    All are casefolded. The bare name has no ending of a raw file or a result file.
    """
    bare_name = run_of_path(name)
    for ending in (_PLGS_ENDING, _TABLE_ENDING):
        bare_name = re.sub(ending, "", bare_name, flags=re.IGNORECASE)
    folders = _path_parts(name)[:-1]
    return [part.casefold() for part in [*folders, bare_name]]


def _path_parts(path: str) -> list[str]:
    return [part for part in re.split(r"[\\/]", path) if part] or [path]
