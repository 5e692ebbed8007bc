"""Simulated spectra with a known rule of fragmentation, and readers of the real ones."""

import json
import re
import zipfile
import zlib
from xml.etree import ElementTree

import numpy as np

from ionrepo.science.chemistry.fragment_ion_arrays import backbone_ions
from ionrepo.science.chemistry.fragment_ions import Ion
from ionrepo.science.chemistry.masses import ISOTOPE_STEP, mz
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.chemistry.peptidoforms import Peptidoform
from ionrepo.science.prediction.ladders import Example, to_ladder
from ionrepo.science.retention.alignment import hydrophobicity
from support.shared import real
from support.tables import RESIDUES, spectrum


def peptides(count, seed=0):
    random = np.random.default_rng(seed)
    drawn = ("".join(random.choice(RESIDUES, size)) + "K" for size in random.integers(9, 14, count))
    return [re.sub("^[PM]", "A", text) for text in drawn]  # trypsin cuts before each, and none is clipped


def fragmentation(sequence):
    """y ions are three times as high as b ions, and a bond before glycine breaks five times as often."""
    n = len(sequence)
    heights = {f"y{n - bond}": 300 * (1 + 4 * (sequence[bond] == "G")) for bond in range(1, n)}
    return heights | {f"b{bond}": heights[f"y{n - bond}"] / 3 for bond in range(2, n)}


def elution(sequence):
    """Serine holds a peptide back, unlike in the hydrophobicity index."""
    return 20 + hydrophobicity([sequence])[0] + 4 * sequence.count("S")


def library_rows(sequences, run="r1"):
    """In the plain format, five peptides a protein."""
    return [
        row
        for number, sequence in enumerate(sequences)
        for row in spectrum(run, f"P{number // 5}", sequence, 2, fragmentation(sequence), rt_min=elution(sequence))
    ]


def write_fasta(path, sequences):
    path.write_text("".join(f">P{at // 5}\n{''.join(sequences[at : at + 5])}\n" for at in range(0, len(sequences), 5)))
    return path


def peaks_of(text, random, scale=1):
    """By `fragmentation`, with some ions lost, a few ppm of error, and noise."""
    peptide = parse_peptide(text)
    heights = fragmentation(peptide.sequence)
    names, mzs = backbone_ions(peptide, 1)
    peaks = [
        (own * (1 + random.normal(0, 2e-6)), scale * heights[name] * random.lognormal(0, 0.1))
        for name, own in zip(names, mzs, strict=True)
        if name in heights and random.random() < 0.85
    ]
    return peaks + list(zip(random.uniform(100, 1500, 30), random.uniform(5, 60, 30), strict=True))


def envelope(text, charge, height, ppm=0):
    mass = parse_peptide(text).mass
    shares = np.cumprod([1, *(mass / 1800 / n for n in (1, 2, 3))])
    return [(mz(mass + n * ISOTOPE_STEP, charge) * (1 + ppm / 1e6), height * share) for n, share in enumerate(shares)]


def write_mgf(path, spectra):
    """Each is its precursor's m/z, its charge and its peaks."""
    path.write_text(
        "".join(
            f"BEGIN IONS\nSCANS={number}\nPEPMASS={precursor}\nCHARGE={charge}+\n"
            + "".join(f"{x} {y}\n" for x, y in peaks)
            + "END IONS\n"
            for number, (precursor, charge, peaks) in enumerate(spectra, 1)
        )
    )
    return path


def write_mzml(path, scans, profile=False):
    """By OpenMS. Each scan is its minutes, its peaks, and for MS2 the precursor's m/z and charge."""
    import pyopenms

    run = pyopenms.MSExperiment()
    for number, (minutes, peaks, *precursor) in enumerate(scans, 1):
        scan = pyopenms.MSSpectrum()
        scan.setRT(60.0 * minutes)
        scan.setNativeID(f"scan={number}")
        scan.setMSLevel(1 + bool(precursor))
        kinds = pyopenms.SpectrumSettings.SpectrumType
        scan.setType(kinds.PROFILE if profile else kinds.CENTROID)
        scan.set_peaks(tuple(np.array(sorted(peaks), float).reshape(-1, 2).T.copy()))
        if precursor:
            isolated = pyopenms.Precursor()
            isolated.setMZ(float(precursor[0]))
            isolated.setCharge(precursor[1])
            isolated.setIsolationWindowLowerOffset(2.0)
            isolated.setIsolationWindowUpperOffset(2.0)
            scan.setPrecursors([isolated])
        run.addSpectrum(scan)
    pyopenms.MzMLFile().store(str(path), run)
    return path


def holdout_split(folder):
    """The training and test examples of DeepPhospho's holdout file, as the shared data's README splits them."""
    with zipfile.ZipFile(next(folder.glob("*Holdout*.zip"))) as archive:
        spectra = json.loads(archive.read(archive.namelist()[0]))
    sides = ([], [])
    for name, peaks in spectra.items():
        if found := re.fullmatch(r"@([A-Z]{7,25})\.([23])", name):
            plain = {
                Ion(own[1], int(own[2]), int(own[3])): value
                for ion, value in peaks.items()
                if (own := re.fullmatch(r"([by])(\d+)\+([12])-Noloss", ion))
            }
            ladder = to_ladder(len(found[1]), plain, plain.values())
            if ladder.any():
                sides[zlib.crc32(found[1].encode()) % 5 == 0].append(
                    Example(Peptidoform(found[1]), int(found[2]), ladder)
                )
    return sides


def velos_proteins():
    entries = ElementTree.parse(real("spectra/velos_hek293/BottomUpSnips_prunedDb.xml")).iterfind("{*}entry")
    return {entry.findtext("{*}accession"): entry.findtext("{*}sequence") for entry in entries}


def entrapment_fasta(path):
    """The Velos runs' own proteins, then E. coli's and the UPS1 standards. Returns it, and E. coli's accessions."""
    own = "".join(f">{accession}\n{sequence}\n" for accession, sequence in velos_proteins().items())
    others = real("reference/fasta/REF_EColi_K12_UPS1_combined.fasta").read_text()
    path.write_text(own + others)
    return path, set(re.findall(r"^>\w+\|(\w+)\|\w+_ECOL", others, re.MULTILINE))
