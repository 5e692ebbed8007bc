"""One simulated run, written as each tool would write it."""

import pandas as pd

from ionrepo.science.chemistry.fragment_ions import Ion
from ionrepo.science.chemistry.masses import mz
from ionrepo.science.chemistry.notation import parse_peptide

ACETYL = "[UNIMOD:1]-AC[UNIMOD:4]DEFGHK"
OXIDIZED = "LLM[UNIMOD:35]NPQSTR"
PLAIN = "VVYAEEDR"
# The areas of the fragments, by peptidoform and charge.
SPECTRA = {
    (ACETYL, 2): {Ion("y", 3): 1200, Ion("y", 5, 1, "-H2O"): 350, Ion("b", 4): 560},
    (OXIDIZED, 3): {Ion("y", 7, 2): 9100, Ion("b", 3, 1, "-NH3"): 420, Ion("y", 4): 2300},
    (PLAIN, 2): {Ion("y", 6): 7700, Ion("y", 5): 1800},
}
_UNIMOD_SPELLINGS = {ACETYL: "(UniMod:1)AC(UniMod:4)DEFGHK", OXIDIZED: "LLM(UniMod:35)NPQSTR"}


def tables():
    """Return each tool's table, by the tool's name. The run is called `one`, which for PLGS is up to the file's name."""
    fragments = _fragments()
    return {
        "plain": _plain(fragments),
        "PLGS": _plgs(fragments),
        "DIA-NN": _diann(fragments),
        "Spectronaut": _spectronaut(fragments),
        "OpenSWATH": _openswath(fragments),
        "Skyline": _skyline(fragments),
        "MSstats": _msstats(fragments),
        "MaxQuant": _maxquant(fragments),
    }


def _fragments():
    """Return a row for each fragment of SPECTRA."""
    rows = []
    for number, ((peptidoform, charge), areas) in enumerate(SPECTRA.items()):
        peptide = parse_peptide(peptidoform)
        precursor = {
            "precursor_number": number,
            "peptidoform": peptidoform,
            "sequence": peptide.sequence,
            "charge": charge,
            "precursor_mz": round(mz(peptide.mass, charge), 5),
            "rt_min": 10.5 + number,
            "ms1_area": 50_000 * (number + 1),
        }
        for ion, area in areas.items():
            fragment = {
                "mzpaf": ion.name,
                "series": ion.series,
                "ordinal": ion.ordinal,
                "ion": f"{ion.series}{ion.ordinal}",
                "loss": ion.loss.removeprefix("-"),
                "ion_with_loss": f"{ion.series}{ion.ordinal}{ion.loss}",
                "fragment_charge": ion.charge,
                "fragment_mz": round(ion.mz(peptide), 4),
                "area": area,
            }
            rows.append(precursor | fragment)
    return pd.DataFrame(rows)


def _row_per_precursor(fragments, *, columns, lists, list_end=""):
    """Return a table with the first value of each of the `columns`, and all values of the `lists` joined by `;`."""
    precursor = fragments["precursor_number"]
    joined = pd.DataFrame(lists).astype(str).groupby(precursor).agg(lambda items: ";".join(items) + list_end)
    return pd.DataFrame(columns).groupby(precursor).first().join(joined)


def _plain(fragments):
    return pd.DataFrame(
        {
            "run": "one",
            "protein": "P1",
            "peptide": fragments.peptidoform,
            "charge": fragments.charge,
            "ion": fragments.mzpaf,
            "intensity": fragments.area,
            "rt_min": fragments.rt_min,
            "ms1_intensity": fragments.ms1_area,
            "gene": "Abc1",
        }
    )


def _plgs(fragments):
    modifications = {ACETYL: "Acetyl+N-TERM(1);Carbamidomethyl+C(2)", OXIDIZED: "Oxidation M(3)", PLAIN: "None"}
    return pd.DataFrame(
        {
            "protein.Accession": "P1",
            "protein.dataBaseType": "Regular",
            "protein.falsePositiveRate": 0.5,
            "peptide.matchType": "PepFrag1",
            "peptide.modification": fragments.peptidoform.map(modifications),
            "peptide.seq": fragments.sequence,
            "precursor.leID": fragments.precursor_number,
            "precursor.retT": fragments.rt_min,
            "precursor.inten": fragments.ms1_area,
            "precursor.z": fragments.charge,
            "precursor.mz": fragments.precursor_mz,
            "fragment.fragmentType": fragments.series,
            "fragment.fragInd": fragments.ordinal,
            "product.z": fragments.fragment_charge,
            "Neutral.LossType": fragments.loss.replace("", "None"),
            "product.inten": fragments.area,
        }
    )


def _diann(fragments):
    names = [f"{row.ion_with_loss}^{row.fragment_charge}/{row.fragment_mz}" for row in fragments.itertuples()]
    return _row_per_precursor(
        fragments,
        columns={
            "Run": "one",
            "Protein.Ids": "P1",
            "Modified.Sequence": fragments.peptidoform.replace(_UNIMOD_SPELLINGS),
            "Precursor.Charge": fragments.charge,
            "Q.Value": 0.001,
            "RT": fragments.rt_min,
            "Ms1.Area": fragments.ms1_area,
        },
        lists={"Fragment.Quant.Raw": fragments.area.astype(float), "Fragment.Info": names},
        list_end=";",
    )


def _spectronaut(fragments):
    spellings = {
        ACETYL: "_[Acetyl (Protein N-term)]AC[Carbamidomethyl (C)]DEFGHK_",
        OXIDIZED: "_LLM[Oxidation (M)]NPQSTR_",
    }
    # The first two isotopes add up to the MS1 area. The others are floor values, which count as not detected.
    isotopes = (fragments.ms1_area - 500.5).astype(str) + ";500.5;0.9;1"
    return pd.DataFrame(
        {
            "R.FileName": "one",
            "PG.ProteinGroups": "1/sp|P1|ONE_MOUSE",
            "FG.Charge": fragments.charge,
            "EG.Qvalue": 0.001,
            "EG.ModifiedSequence": fragments.peptidoform.replace(spellings),
            "EG.ApexRT": fragments.rt_min,
            "F.FrgIon": fragments.ion,
            "F.Charge": fragments.fragment_charge,
            "F.FrgLossType": fragments.loss.replace("", "noloss"),
            "F.PeakArea": fragments.area,
            "FG.MS1IsotopeIntensities (Measured)": isotopes,
        }
    )


def _openswath(fragments):
    spellings = {ACETYL: "n[43]AC[160]DEFGHK", OXIDIZED: "LLM[147]NPQSTR"}
    nominal_losses = {"": "", "H2O": "-18", "NH3": "-17"}
    names = [f"7_X/2_{row.ion}{nominal_losses[row.loss]}_{row.fragment_charge}" for row in fragments.itertuples()]
    return _row_per_precursor(
        fragments,
        columns={
            "filename": "/in/one.mzML",
            "ProteinName": "P1",
            "FullPeptideName": fragments.peptidoform.replace(spellings),
            "Charge": fragments.charge,
            "m_score": 0.001,
            "decoy": 0,
            "RT": fragments.rt_min * 60,
            "aggr_prec_Peak_Area": fragments.ms1_area,
        },
        lists={"aggr_Peak_Area": fragments.area, "aggr_Fragment_Annotation": names},
    )


def _skyline(fragments):
    """Return the fragments' rows, and then those of two isotopes of each precursor, which add up to its MS1 area."""
    spellings = {ACETYL: "A[+42]C[+57]DEFGHK", OXIDIZED: "LLM[+16]NPQSTR"}

    def transitions(*, ion, charge, product_mz, area):
        columns = {
            "File Name": "one.raw",
            "Protein Name": "sp|P1|ONE_MOUSE",
            "Precursor Charge": fragments.charge,
            "Peptide Modified Sequence": fragments.peptidoform.replace(spellings),
            "Retention Time": fragments.rt_min,
            "Fragment Ion": ion,
            "Product Charge": charge,
            "Product Mz": product_mz,
            "Area": area,
        }
        return pd.DataFrame(columns).drop_duplicates()

    of_precursor = {"charge": fragments.charge, "product_mz": fragments.precursor_mz}
    of_fragment = {"charge": fragments.fragment_charge, "product_mz": fragments.fragment_mz}
    return pd.concat(
        [
            transitions(ion=fragments.ion, area=fragments.area, **of_fragment),
            transitions(ion="precursor", area=fragments.ms1_area - 700, **of_precursor),
            transitions(ion="precursor [M+1]", area=700, **of_precursor),
        ]
    )


def _msstats(fragments):
    return pd.DataFrame(
        {
            "ProteinName": "P1",
            "PeptideSequence": fragments.peptidoform.replace(_UNIMOD_SPELLINGS),
            "PrecursorCharge": fragments.charge,
            "FragmentIon": fragments.ion_with_loss,
            "ProductCharge": fragments.fragment_charge,
            "IsotopeLabelType": "L",
            "Condition": "c",
            "BioReplicate": 1,
            "Run": "one",
            "Intensity": fragments.area,
        }
    )


def _maxquant(fragments):
    spellings = {ACETYL: "_(Acetyl (Protein N-term))ACDEFGHK_", OXIDIZED: "_LLM(Oxidation (M))NPQSTR_"}
    return _row_per_precursor(
        fragments,
        columns={
            "Raw file": "one",
            "Modified sequence": fragments.peptidoform.replace(spellings),
            "Proteins": "P1",
            "Charge": fragments.charge,
            "m/z": fragments.precursor_mz,
            "PEP": 0.001,
            "Retention time": fragments.rt_min,
            "Precursor Intensity": fragments.ms1_area,
        },
        lists={
            "Matches": fragments.ion_with_loss + fragments.fragment_charge.map({1: "", 2: "(2+)"}),
            "Intensities": fragments.area,
            "Masses": fragments.fragment_mz,
        },
    )
