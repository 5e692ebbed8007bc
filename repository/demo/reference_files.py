"""The simulated proteins as FASTA, and their complex as a Complex Portal table."""

from pathlib import Path

from ionrepo.demo.proteome import COMPLEX, SPECIES, Proteome


def complex_id(organism: str) -> str:
    return f"SIM-PDH-{organism.upper()}"


def write_reference(folder: Path, proteome: Proteome) -> list[Path]:
    members = proteome.members.drop_duplicates(["protein", "start"]).sort_values(["protein", "start"])
    sequences = members["peptide"].map(proteome.peptides["sequence"]).groupby(members["protein"]).agg("".join)
    proteins = proteome.proteins.assign(sequence=sequences)
    (folder := folder / "reference").mkdir(exist_ok=True)
    fasta, complexes = folder / "simulated.fasta", folder / "simulated_complexes.tsv"
    entries = (f">sp|{row.accession}|{row.entry} {row.description}\n{row.sequence}\n" for row in proteins.itertuples())
    fasta.write_text("".join(entries), encoding="ascii")
    lines = ["#Complex ac\tRecommended name\tTaxonomy identifier\tExpanded participant list"]
    for organism, described in SPECIES.items():
        own = proteins[(proteins["organism"] == organism) & proteins["gene"].isin(COMPLEX)]
        subunits = "|".join(f"{row.accession}({2 * COMPLEX[row.gene]:.0f})" for row in own.itertuples())
        taxon = described.rpartition("=")[2]
        lines.append(f"{complex_id(organism)}\tSimulated pyruvate dehydrogenase\t{taxon}\t{subunits}")
    complexes.write_text("\n".join(lines) + "\n", encoding="ascii")
    return [fasta, complexes]
