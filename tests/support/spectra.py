"""Simulated spectra with a known rule of fragmentation, and readers of the real ones."""

import json
import re
import zipfile
import zlib
from typing import NamedTuple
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

_PEPTIDES_OF_A_PROTEIN = 5
_N_NOISE_PEAKS = 30


def peptides(count, seed=0):
    """Return random tryptic peptides.

    None starts with P or M, so that in a protein, trypsin cuts before each and none loses its first residue.
    """
    random = np.random.default_rng(seed)
    sequences = ["".join(random.choice(RESIDUES, size)) + "K" for size in random.integers(9, 14, count)]
    return [re.sub("^[PM]", "A", sequence) for sequence in sequences]


def fragmentation(sequence):
    """Return the heights by ion. y ions are three times as high as b ions, and five times as high before glycine."""
    length = len(sequence)
    y_height_at_bond = {bond: 1500 if sequence[bond] == "G" else 300 for bond in range(1, length)}
    y_ions = {f"y{length - bond}": height for bond, height in y_height_at_bond.items()}
    b_ions = {f"b{bond}": height / 3 for bond, height in y_height_at_bond.items() if bond > 1}
    return y_ions | b_ions


def elution(sequence):
    """Return a peptide's time in minutes. Serine holds it back, unlike in the hydrophobicity index."""
    return 20 + hydrophobicity([sequence])[0] + 4 * sequence.count("S")


def library_rows(sequences, run="r1"):
    """Return the peptides' doubly charged spectra in the plain format. Each five in turn belong to P0, P1 and so on."""
    rows = []
    for number, sequence in enumerate(sequences):
        protein = f"P{number // _PEPTIDES_OF_A_PROTEIN}"
        rows += spectrum(run, protein, sequence, ions=fragmentation(sequence), rt_min=elution(sequence))
    return rows


def write_fasta(path, sequences):
    """Write the proteins that `library_rows` gives these peptides, and return the path."""
    entries = []
    for number, start in enumerate(range(0, len(sequences), _PEPTIDES_OF_A_PROTEIN)):
        protein = "".join(sequences[start : start + _PEPTIDES_OF_A_PROTEIN])
        entries.append(f">P{number}\n{protein}\n")
    path.write_text("".join(entries))
    return path


def peaks_of(peptidoform, random, scale=1):
    """Return pairs of m/z and intensity by `fragmentation`, with some ions lost, a few ppm of error, and noise."""
    peptide = parse_peptide(peptidoform)
    heights = fragmentation(peptide.sequence)
    names, ion_mzs = backbone_ions(peptide, highest_charge=1)
    peaks = []
    for name, ion_mz in zip(names, ion_mzs, strict=True):
        if name in heights and random.random() < 0.85:
            measured_mz = ion_mz * (1 + random.normal(0, 2e-6))
            peaks.append((measured_mz, scale * heights[name] * random.lognormal(0, 0.1)))
    noise_mzs = random.uniform(100, 1500, _N_NOISE_PEAKS)
    noise_intensities = random.uniform(5, 60, _N_NOISE_PEAKS)
    return peaks + list(zip(noise_mzs, noise_intensities, strict=True))


def envelope(peptidoform, charge, height, ppm=0):
    """Return pairs of m/z and intensity for a precursor's first four isotopes, of which the first has `height`."""
    mass = parse_peptide(peptidoform).mass
    mean_heavy_atoms = mass / 1800  # in averagine; their number has a Poisson distribution
    shares = np.cumprod([1, mean_heavy_atoms, mean_heavy_atoms / 2, mean_heavy_atoms / 3])
    return [
        (mz(mass + isotope * ISOTOPE_STEP, charge) * (1 + ppm / 1e6), height * share)
        for isotope, share in enumerate(shares)
    ]


def write_mgf(path, spectra):
    """Write an MGF file, and return its path. A spectrum is its precursor's m/z, its charge and its peaks."""
    lines = []
    for number, (precursor_mz, charge, peaks) in enumerate(spectra, 1):
        lines += ["BEGIN IONS", f"SCANS={number}", f"PEPMASS={precursor_mz}", f"CHARGE={charge}+"]
        lines += [f"{peak_mz} {intensity}" for peak_mz, intensity in peaks]
        lines.append("END IONS")
    path.write_text("".join(f"{line}\n" for line in lines))
    return path


def write_mzml(path, scans, *, profile=False):
    """Let OpenMS write an mzML file, and return its path.

    An MS1 scan is its minutes and its peaks. An MS2 scan also has its precursor's m/z and charge.
    """
    import pyopenms

    kinds = pyopenms.SpectrumSettings.SpectrumType
    run = pyopenms.MSExperiment()
    for number, (minutes, peaks, *precursor) in enumerate(scans, 1):
        scan = pyopenms.MSSpectrum()
        scan.setRT(60.0 * minutes)
        scan.setNativeID(f"scan={number}")
        scan.setMSLevel(2 if precursor else 1)
        scan.setType(kinds.PROFILE if profile else kinds.CENTROID)
        mzs, intensities = np.array(sorted(peaks), float).reshape(-1, 2).T.copy()
        scan.set_peaks((mzs, intensities))
        if precursor:
            precursor_mz, charge = precursor
            isolated = pyopenms.Precursor()
            isolated.setMZ(float(precursor_mz))
            isolated.setCharge(charge)
            isolated.setIsolationWindowLowerOffset(2.0)
            isolated.setIsolationWindowUpperOffset(2.0)
            scan.setPrecursors([isolated])
        run.addSpectrum(scan)
    pyopenms.MzMLFile().store(str(path), run)
    return path


def read_deepphospho(file):
    """Return the spectra of a zip of DeepPhospho's, as {"@PEPTIDEK.2": {"y3+1-Noloss": intensity}}."""
    with zipfile.ZipFile(file) as archive:
        return json.loads(archive.read(archive.namelist()[0]))


class Split(NamedTuple):
    """Examples to train on, and examples of other sequences to test on."""

    training: list[Example]
    test: list[Example]


def holdout_split(folder):
    """Return the unmodified spectra of DeepPhospho's holdout file. A checksum picks a fifth of the sequences to test."""
    split = Split(training=[], test=[])
    for name, peaks in read_deepphospho(next(folder.glob("*Holdout*.zip"))).items():
        precursor = re.fullmatch(r"@(?P<sequence>[A-Z]{7,25})\.(?P<charge>[23])", name)
        if not precursor:
            continue
        sequence = precursor["sequence"]
        intensities = _plain_ions(peaks)
        ladder = to_ladder(len(sequence), intensities, intensities.values())
        if ladder.any():
            side = split.test if zlib.crc32(sequence.encode()) % 5 == 0 else split.training
            side.append(Example(peptide=Peptidoform(sequence), charge=int(precursor["charge"]), ladder=ladder))
    return split


def _plain_ions(peaks):
    """Return the intensities of DeepPhospho's b and y ions without a loss, by `Ion`."""
    intensities = {}
    for name, intensity in peaks.items():
        parts = re.fullmatch(r"(?P<series>[by])(?P<ordinal>\d+)\+(?P<charge>[12])-Noloss", name)
        if parts:
            intensities[Ion(parts["series"], int(parts["ordinal"]), int(parts["charge"]))] = intensity
    return intensities


def velos_proteins():
    """Return the sequences of the proteins that come with the real Velos runs, by accession."""
    entries = ElementTree.parse(real("spectra/velos_hek293/BottomUpSnips_prunedDb.xml")).iterfind("{*}entry")
    return {entry.findtext("{*}accession"): entry.findtext("{*}sequence") for entry in entries}


def entrapment_fasta(path):
    """Write the Velos runs' proteins, E. coli's and the UPS1 standards. Return the path, and E. coli's accessions."""
    human = "".join(f">{accession}\n{sequence}\n" for accession, sequence in velos_proteins().items())
    others = real("reference/fasta/REF_EColi_K12_UPS1_combined.fasta").read_text()
    path.write_text(human + others)
    return path, set(re.findall(r"^>\w+\|(\w+)\|\w+_ECOL", others, re.MULTILINE))
