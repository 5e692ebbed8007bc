"""One simulated run, written as each tool would write it."""

import pandas as pd

from ionrepo.science.chemistry.fragment_ions import Ion
from ionrepo.science.chemistry.masses import mz
from ionrepo.science.chemistry.notation import parse_peptide

ACETYL, OXIDIZED, PLAIN = "[UNIMOD:1]-AC[UNIMOD:4]DEFGHK", "LLM[UNIMOD:35]NPQSTR", "VVYAEEDR"
SPECTRA = {
    (ACETYL, 2): {Ion("y", 3): 1200, Ion("y", 5, 1, "-H2O"): 350, Ion("b", 4): 560},
    (OXIDIZED, 3): {Ion("y", 7, 2): 9100, Ion("b", 3, 1, "-NH3"): 420, Ion("y", 4): 2300},
    (PLAIN, 2): {Ion("y", 6): 7700, Ion("y", 5): 1800},
}
_SPELLINGS = {
    "unimod": ("(UniMod:1)AC(UniMod:4)DEFGHK", "LLM(UniMod:35)NPQSTR"),
    "spectronaut": ("_[Acetyl (Protein N-term)]AC[Carbamidomethyl (C)]DEFGHK_", "_LLM[Oxidation (M)]NPQSTR_"),
    "residue masses": ("n[43]AC[160]DEFGHK", "LLM[147]NPQSTR"),
    "shifts": ("A[+42]C[+57]DEFGHK", "LLM[+16]NPQSTR"),
    "maxquant": ("_(Acetyl (Protein N-term))ACDEFGHK_", "_LLM(Oxidation (M))NPQSTR_"),
    "plgs": ("Acetyl+N-TERM(1);Carbamidomethyl+C(2)", "Oxidation M(3)"),
}


def _fragments():
    rows = [
        {
            **{
                "form": form,
                "z": z,
                "mz": round(mz(parse_peptide(form).mass, z), 5),
                "number": number,
                "rt": 10.5 + number,
            },
            **{"series": ion.series, "n": ion.ordinal, "fz": ion.charge, "loss": ion.loss[1:], "mzpaf": ion.name},
            **{"fmz": round(ion.mz(parse_peptide(form)), 4), "area": area, "ms1": 50_000 * (number + 1)},
        }
        for number, ((form, z), ions) in enumerate(SPECTRA.items())
        for ion, area in ions.items()
    ]
    table = pd.DataFrame(rows)
    return table.assign(ion=table["series"] + table["n"].astype(str), minus=("-" + table["loss"]).replace("-", ""))


def _spelled(table, style, otherwise=PLAIN):
    return table["form"].map(dict(zip((ACETYL, OXIDIZED, PLAIN), (*_SPELLINGS[style], otherwise), strict=True)))


def _listed(table, columns, lists, end=""):
    joined = pd.DataFrame(lists).astype(str).groupby(table["number"]).agg(lambda items: ";".join(items) + end)
    return pd.DataFrame(columns).groupby(table["number"]).first().join(joined)


def tables():
    """By tool. The run is called `one`, which for PLGS is up to the file's name."""
    t = _fragments()
    charge = t["fz"].astype(str)
    return {
        "plain": pd.DataFrame(
            {"run": "one", "protein": "P1", "peptide": t.form, "charge": t.z, "ion": t.mzpaf, "intensity": t.area}
        ).assign(rt_min=t.rt, ms1_intensity=t.ms1, gene="Abc1"),
        "PLGS": pd.DataFrame(
            {
                **{"protein.Accession": "P1", "protein.dataBaseType": "Regular", "protein.falsePositiveRate": 0.5},
                **{"peptide.matchType": "PepFrag1", "peptide.modification": _spelled(t, "plgs", "None")},
                **{"peptide.seq": t.form.map(lambda form: parse_peptide(form).sequence), "precursor.leID": t.number},
                **{"precursor.retT": t.rt, "precursor.inten": t.ms1, "precursor.z": t.z, "precursor.mz": t.mz},
                **{"fragment.fragmentType": t.series, "fragment.fragInd": t.n, "product.z": t.fz},
                **{"Neutral.LossType": t.loss.replace("", "None"), "product.inten": t.area},
            }
        ),
        "DIA-NN": _listed(
            t,
            {"Run": "one", "Protein.Ids": "P1", "Modified.Sequence": _spelled(t, "unimod"), "Precursor.Charge": t.z}
            | {"Q.Value": 0.001, "RT": t.rt, "Ms1.Area": t.ms1},
            {
                "Fragment.Quant.Raw": t.area + 0.0,
                "Fragment.Info": t.ion + t.minus + "^" + charge + "/" + t.fmz.astype(str),
            },
            end=";",
        ),
        "Spectronaut": pd.DataFrame(
            {
                **{"R.FileName": "one", "PG.ProteinGroups": "1/sp|P1|ONE_MOUSE", "FG.Charge": t.z, "EG.Qvalue": 0.001},
                **{"EG.ModifiedSequence": _spelled(t, "spectronaut"), "EG.ApexRT": t.rt, "F.FrgIon": t.ion},
                **{"F.Charge": t.fz, "F.FrgLossType": t.loss.replace("", "noloss"), "F.PeakArea": t.area},
                "FG.MS1IsotopeIntensities (Measured)": (t.ms1 - 500.5).astype(str) + ";500.5;0.9;1",
            }
        ),
        "OpenSWATH": _listed(
            t,
            {"filename": "/in/one.mzML", "ProteinName": "P1", "FullPeptideName": _spelled(t, "residue masses")}
            | {"Charge": t.z, "m_score": 0.001, "decoy": 0, "RT": t.rt * 60, "aggr_prec_Peak_Area": t.ms1},
            {
                "aggr_Peak_Area": t.area,
                "aggr_Fragment_Annotation": "7_X/2_"
                + t.ion
                + t.loss.map({"": "", "H2O": "-18", "NH3": "-17"})
                + "_"
                + charge,
            },
        ),
        "Skyline": pd.concat(
            [
                pd.DataFrame(
                    {"File Name": "one.raw", "Protein Name": "sp|P1|ONE_MOUSE", "Precursor Charge": t.z}
                    | {"Peptide Modified Sequence": _spelled(t, "shifts"), "Retention Time": t.rt, **own}
                ).drop_duplicates()
                for own in (
                    {"Fragment Ion": t.ion, "Product Charge": t.fz, "Product Mz": t.fmz, "Area": t.area},
                    {"Fragment Ion": "precursor", "Product Charge": t.z, "Product Mz": t.mz, "Area": t.ms1 - 700},
                    {"Fragment Ion": "precursor [M+1]", "Product Charge": t.z, "Product Mz": t.mz, "Area": 700},
                )
            ]
        ),
        "MSstats": pd.DataFrame(
            {"ProteinName": "P1", "PeptideSequence": _spelled(t, "unimod"), "PrecursorCharge": t.z}
            | {"FragmentIon": t.ion + t.minus, "ProductCharge": t.fz, "IsotopeLabelType": "L", "Condition": "c"}
            | {"BioReplicate": 1, "Run": "one", "Intensity": t.area}
        ),
        "MaxQuant": _listed(
            t,
            {"Raw file": "one", "Modified sequence": _spelled(t, "maxquant"), "Proteins": "P1", "Charge": t.z}
            | {"m/z": t.mz, "PEP": 0.001, "Retention time": t.rt, "Precursor Intensity": t.ms1},
            {"Matches": t.ion + t.minus + charge.map({"1": "", "2": "(2+)"}), "Intensities": t.area, "Masses": t.fmz},
        ),
    }
