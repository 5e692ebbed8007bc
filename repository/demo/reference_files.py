"""The simulated proteins as FASTA, and their complex as a Complex Portal table."""

from pathlib import Path

from ionrepo.demo.proteome import COMPLEX, SPECIES, Proteome

_COPIES_PER_UNIT = 2  # makes whole numbers of the relative copies


def complex_id(organism: str) -> str:
    """Return the accession of the simulated complex in `mouse` or `rat`."""
    return f"SIM-PDH-{organism.upper()}"


def write_reference(folder: Path, proteome: Proteome) -> list[Path]:
    """Write the FASTA and the table of complexes into the subfolder `reference`, and return their paths."""
    reference_folder = folder / "reference"
    reference_folder.mkdir(exist_ok=True)
    fasta_path = reference_folder / "simulated.fasta"
    fasta_path.write_text(_fasta(proteome), encoding="ascii")
    complexes_path = reference_folder / "simulated_complexes.tsv"
    complexes_path.write_text(_complex_table(proteome), encoding="ascii")
    return [fasta_path, complexes_path]


def _fasta(proteome: Proteome) -> str:
    """Return the proteins as FASTA. Each is its peptides end to end."""
    # An oxidized form lies where its plain peptide does.
    members = proteome.members.drop_duplicates(["protein", "start"]).sort_values(["protein", "start"])
    peptide_sequences = members["peptide"].map(proteome.peptides["sequence"])
    proteins = proteome.proteins.assign(sequence=peptide_sequences.groupby(members["protein"]).agg("".join))
    return "".join(
        f">sp|{protein.accession}|{protein.entry} {protein.description}\n{protein.sequence}\n"
        for protein in proteins.itertuples()
    )


def _complex_table(proteome: Proteome) -> str:
    subunits = proteome.proteins[proteome.proteins["gene"].isin(COMPLEX)]
    lines = ["#Complex ac\tRecommended name\tTaxonomy identifier\tExpanded participant list"]
    for organism, uniprot_fields in SPECIES.items():
        participants = "|".join(
            f"{subunit.accession}({_COPIES_PER_UNIT * COMPLEX[subunit.gene]:.0f})"
            for subunit in subunits[subunits["organism"] == organism].itertuples()
        )
        taxon_id = uniprot_fields.rpartition("OX=")[2]
        lines.append(f"{complex_id(organism)}\tSimulated pyruvate dehydrogenase\t{taxon_id}\t{participants}")
    return "\n".join(lines) + "\n"
