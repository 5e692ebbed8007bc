"""Downloading reference data from its publishers: the only code in ionrepo that uses the network."""

import http.client
import urllib.error
import urllib.request
from pathlib import Path
from typing import NamedTuple

from ionrepo.schema.runtime.errors import InputError, did_you_mean
from ionrepo.schema.runtime.messages import option, task
from ionrepo.schema.runtime.workers import Progress


class _Download(NamedTuple):
    """A published file. Where each organism has its own, the texts hold placeholders for `_for_organism` to fill."""

    file_name: str
    address: str


_UNIPROT = "https://ftp.uniprot.org/pub/databases/uniprot/current_release/knowledgebase"
_DOWNLOADS = {
    "tissues": _Download("bto.obo", "https://purl.obolibrary.org/obo/bto.obo"),
    "taxonomy": _Download("taxdmp.zip", "https://ftp.ncbi.nlm.nih.gov/pub/taxonomy/taxdmp.zip"),
    "pathways": _Download("ReactomePathways.gmt.zip", "https://reactome.org/download/current/ReactomePathways.gmt.zip"),
    "complexes": _Download(
        "{taxon}.tsv", "https://ftp.ebi.ac.uk/pub/databases/intact/complex/current/complextab/{taxon}.tsv"
    ),
    "fasta": _Download(
        "{taxon}.fasta.gz",
        "https://rest.uniprot.org/uniprotkb/stream?format=fasta&compressed=true"
        "&query={field}:{taxon}+AND+reviewed:true",
    ),
    "idmapping": _Download(
        "{code}_{taxon}_idmapping_selected.tab.gz",
        _UNIPROT + "/idmapping/by_organism/{code}_{taxon}_idmapping_selected.tab.gz",
    ),
}
# By an organism's taxon, that of the strain under which UniProt files its reference proteome.
_REFERENCE_STRAINS = {
    4932: 559292,  # Saccharomyces cerevisiae
    4896: 284812,  # Schizosaccharomyces pombe
    5476: 237561,  # Candida albicans
    5833: 36329,  # Plasmodium falciparum
    4530: 39947,  # Oryza sativa
    562: 83333,  # Escherichia coli
    511145: 83333,  # Escherichia coli K-12 MG1655
    1423: 224308,  # Bacillus subtilis
    1280: 93061,  # Staphylococcus aureus
    1314: 301447,  # Streptococcus pyogenes
    287: 208964,  # Pseudomonas aeruginosa
    28901: 99287,  # Salmonella enterica
    1773: 83332,  # Mycobacterium tuberculosis
}
# By a model organism's taxon, its code in the names of UniProt's idmapping files.
_IDMAPPING_CODES = {
    9606: "HUMAN",
    10090: "MOUSE",
    10116: "RAT",
    559292: "YEAST",
    83333: "ECOLI",
    284812: "SCHPO",
    3702: "ARATH",
    6239: "CAEEL",
    7227: "DROME",
    7955: "DANRE",
    9031: "CHICK",
}
_TIMEOUT_S = 120
_MB = 2**20


def addresses(names: list[str], taxon_ids: list[int], mirror: str | None) -> dict[str, str]:
    """Return the address of each file to download for these kinds of data and organisms, by the file's name.

    A mirror is a folder on a web server that holds the files under those names.
    """
    if mirror and not mirror.startswith(("http://", "https://")):
        raise InputError(
            f"A mirror is an http:// or https:// address. Load files on disk with {task('reference_load')}."
        )
    address_by_file_name = {}
    for name in names:
        for file_name, address in _downloads_of(name, taxon_ids):
            address_by_file_name[file_name] = f"{mirror.rstrip('/')}/{file_name}" if mirror else address
    return address_by_file_name


def _downloads_of(name: str, taxon_ids: list[int]) -> list[_Download]:
    if name not in _DOWNLOADS:
        raise InputError(f"Cannot fetch {name!r}.{did_you_mean(name, _DOWNLOADS)} There are: {', '.join(_DOWNLOADS)}.")
    template = _DOWNLOADS[name]
    if "{taxon}" not in template.file_name:
        return [template]
    if not taxon_ids:
        raise InputError(f"Fetching {name} needs {option('organism')}.")
    return [_for_organism(template, taxon_id) for taxon_id in taxon_ids]


def _for_organism(template: _Download, taxon_id: int) -> _Download:
    taxon = _REFERENCE_STRAINS.get(taxon_id, taxon_id)
    if "{code}" in template.file_name and taxon not in _IDMAPPING_CODES:
        raise InputError(f"UniProt publishes idmapping files for model organisms only, not for taxon {taxon}.")
    # UniProt's organism_id is one taxon alone. Its taxonomy_id adds the strains, any of which may have the proteome.
    is_known_to_have_proteome = taxon in _REFERENCE_STRAINS.values() or taxon in _IDMAPPING_CODES
    values = {
        "taxon": taxon,
        "code": _IDMAPPING_CODES.get(taxon),
        "field": "organism_id" if is_known_to_have_proteome else "taxonomy_id",
    }
    return _Download(file_name=template.file_name.format_map(values), address=template.address.format_map(values))


def download(address: str, target: Path, progress: Progress) -> Path:
    """Save what is at an address as `target`, and return that. Raise an InputError unless all of it arrives."""
    request = urllib.request.Request(address, headers={"User-Agent": "ionrepo"})
    try:
        with urllib.request.urlopen(request, timeout=_TIMEOUT_S) as response, target.open("wb") as file:
            announced_bytes = int(response.headers.get("Content-Length") or 0)
            while block := response.read(_MB):
                file.write(block)
                total_bytes = max(announced_bytes, file.tell())
                progress(f"Downloading {target.name} (MB)", file.tell() // _MB, total_bytes // _MB)
            if file.tell() < announced_bytes:
                raise http.client.IncompleteRead(b"")
    except (OSError, http.client.HTTPException) as error:
        reason = "it broke off" if isinstance(error, http.client.IncompleteRead) else getattr(error, "reason", error)
        raise InputError(
            f"Cannot download {address}: {reason}. Get it with a browser, and load it with {task('reference_load')}."
        ) from None
    return target
