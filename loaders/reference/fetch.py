"""Downloading reference data from its publishers: the only code in ionrepo that uses the network."""

import http.client
import urllib.error
import urllib.request
from pathlib import Path

from ionrepo.schema.runtime.errors import InputError, did_you_mean
from ionrepo.schema.runtime.workers import Progress

_UNIPROT = "https://ftp.uniprot.org/pub/databases/uniprot/current_release/knowledgebase"
# What can be fetched: the file's name, and its publisher's address.
_PUBLISHED = {
    "tissues": ("bto.obo", "https://purl.obolibrary.org/obo/bto.obo"),
    "taxonomy": ("taxdmp.zip", "https://ftp.ncbi.nlm.nih.gov/pub/taxonomy/taxdmp.zip"),
    "pathways": ("ReactomePathways.gmt.zip", "https://reactome.org/download/current/ReactomePathways.gmt.zip"),
    "complexes": ("{taxon}.tsv", "https://ftp.ebi.ac.uk/pub/databases/intact/complex/current/complextab/{taxon}.tsv"),
    "fasta": (
        "{taxon}.fasta.gz",
        "https://rest.uniprot.org/uniprotkb/stream?format=fasta&compressed=true"
        "&query={field}:{taxon}+AND+reviewed:true",
    ),
    "idmapping": (
        "{code}_{taxon}_idmapping_selected.tab.gz",
        _UNIPROT + "/idmapping/by_organism/{code}_{taxon}_idmapping_selected.tab.gz",
    ),
}
# The taxa under which UniProt files these organisms' reference proteomes.
_REFERENCE_STRAIN = {
    **{4932: 559292, 4896: 284812, 5476: 237561, 5833: 36329, 4530: 39947, 562: 83333, 511145: 83333},
    **{1423: 224308, 1280: 93061, 1314: 301447, 287: 208964, 28901: 99287, 1773: 83332},
}
_IDMAPPING_CODES = {
    **{9606: "HUMAN", 10090: "MOUSE", 10116: "RAT", 559292: "YEAST", 83333: "ECOLI", 284812: "SCHPO"},
    **{3702: "ARATH", 6239: "CAEEL", 7227: "DROME", 7955: "DANRE", 9031: "CHICK"},
}
_TIMEOUT_S = 120


def addresses(names: list[str], taxon_ids: list[int], mirror: str | None) -> dict[str, str]:
    """By file name. A mirror holds the files under those names, side by side."""
    if mirror and not mirror.startswith(("http://", "https://")):
        raise InputError("A mirror is an http:// or https:// address. For files on disk, use `reference load`.")
    found = {}
    for name in names:
        if name not in _PUBLISHED:
            raise InputError(
                f"Cannot fetch {name!r}.{did_you_mean(name, _PUBLISHED)} There are: {', '.join(_PUBLISHED)}."
            )
        file, address = _PUBLISHED[name]
        if "{taxon}" in file and not taxon_ids:
            raise InputError(f"Fetching {name} needs --organism.")
        for taxon in [_REFERENCE_STRAIN.get(taxon, taxon) for taxon in taxon_ids] if "{taxon}" in file else [0]:
            if "{code}" in file and taxon not in _IDMAPPING_CODES:
                raise InputError(f"UniProt publishes idmapping files for model organisms only, not for taxon {taxon}.")
            # organism_id is one taxon alone. taxonomy_id adds its strains, among which an unknown proteome may be.
            field = "organism_id" if taxon in {*_REFERENCE_STRAIN.values(), *_IDMAPPING_CODES} else "taxonomy_id"
            parts = {"taxon": taxon, "code": _IDMAPPING_CODES.get(taxon), "field": field}
            own = file.format(**parts)
            found[own] = f"{mirror.rstrip('/')}/{own}" if mirror else address.format(**parts)
    return found


def download(address: str, target: Path, progress: Progress) -> Path:
    request = urllib.request.Request(address, headers={"User-Agent": "ionrepo"})
    try:
        with urllib.request.urlopen(request, timeout=_TIMEOUT_S) as response, target.open("wb") as file:
            announced = int(response.headers.get("Content-Length") or 0)
            while block := response.read(2**20):
                file.write(block)
                progress(f"Downloading {target.name} (MB)", file.tell() >> 20, max(announced, file.tell()) >> 20)
            if file.tell() < announced:
                raise http.client.IncompleteRead(b"")
    except (OSError, http.client.HTTPException) as error:
        reason = "it broke off" if isinstance(error, http.client.IncompleteRead) else getattr(error, "reason", error)
        raise InputError(
            f"Cannot download {address}: {reason}. Get it with a browser, and use `reference load`."
        ) from None
    return target
