"""A repository of two real timsTOF runs and of absent proteins, and raw files simulated from the third run's ions."""

import json
import re
import zipfile
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from data import SHARED
from uploads import fresh

import ionrepo
from ionrepo.api.options import no_progress
from ionrepo.loaders.scans.files import read_scans
from ionrepo.loaders.sources.files import one_source
from ionrepo.queries.ions.map_rules import MapOptions
from ionrepo.queries.matching.maps import stored_maps
from ionrepo.schema.connection.parallel import scanning
from support.dia import spectra_of, write_run

PRECURSOR = ["peptidoform", "charge"]
FRAGMENTS = 6
_REPORT = SHARED / "dia/diann/timstof_3runs_fraginfo/report_dia_library.tsv.gz"
_HUMAN: dict[str, Any] = {"organism": "human", "tissue": "unknown"}
_IONS = """SELECT run, peptidoform, charge, p.sequence, proteins, ion, intensity, rt_min, ion_mobility, ms1_intensity
           FROM fragments JOIN precursors p USING (run, peptidoform, charge)
           ORDER BY run, peptidoform, charge, intensity DESC, ion"""
_WITHHELD_SHARE, _PEAKS_OF_A_SCAN, _MZ_RANGE = 0.2, 120, (400, 900)
# Ten minutes, with three scans across a peak's upper half and fifteen interferers for each precursor of the sample.
_METHOD = {"minutes": 10, "cycle_s": 1.5, "fwhm_s": 5, "mz_range": _MZ_RANGE, "n_windows": 20}
_METHOD |= {"interferers_per_min": 3000, "n_noise": 300}


def indistinct(peptides: pd.Series) -> pd.Series:
    return peptides.str.replace("I", "L")


class LeftOutRun:
    """All is made once, and kept in `folder`. `left_out` counts from 0."""

    def __init__(self, folder: Path, left_out: int, seed: int) -> None:
        self.folder, self._seed = folder, seed
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / "sample.parquet").exists():
            self._make(left_out)
        self.sample, self.stored = (pd.read_parquet(folder / f"{name}.parquet") for name in ("sample", "stored"))

    def _make(self, left_out: int) -> None:
        report = pd.read_csv(_REPORT, sep="\t", dtype=str, keep_default_na=False)
        is_left_out = report["Run"] == sorted(set(report["Run"]))[left_out]
        report[is_left_out].to_csv(self.folder / "left_out.tsv", sep="\t", index=False)
        report[~is_left_out].to_csv(self.folder / "stored.tsv", sep="\t", index=False)
        with fresh(self.folder / "db") as repo:
            repo.upload(self.folder / "left_out.tsv", **_HUMAN)
            sample = repo.sql(_IONS)
        with fresh(self.folder / "db") as repo:
            repo.upload(self.folder / "stored.tsv", **_HUMAN)
            repo.upload(SHARED / "dia/spectronaut/yeast_lip", organism="yeast", tissue="unknown")
            stored = repo.sql(_IONS)
        stored.assign(is_yeast=~stored["run"].isin(report["Run"])).to_parquet(self.folder / "stored.parquet")
        # A withheld protein takes with it each peptide that it has in any run.
        members = pd.concat([sample, stored]).drop_duplicates(["sequence", "proteins"])
        members = members.assign(protein=members["proteins"].str.split(";")).explode("protein")
        proteins = np.unique(members["protein"].to_numpy(str))
        withheld = proteins[np.random.default_rng(self._seed).random(len(proteins)) < _WITHHELD_SHARE]
        gone = indistinct(members.loc[members["protein"].isin(withheld), "sequence"])
        sample[~indistinct(sample["sequence"]).isin(gone)].to_parquet(self.folder / "sample.parquet")

    @cached_property
    def background(self) -> pd.DataFrame:
        """Real MS2 scans and library spectra, but for those of a peptide that the repository has."""
        if not (file := self.folder / "background.parquet").exists():
            scans, library = self._scans(), self._library()
            pd.concat([scans, library.assign(spectrum=library["spectrum"] + scans["spectrum"].max() + 1)]).to_parquet(
                file
            )
        return pd.read_parquet(file)

    def _scans(self) -> pd.DataFrame:
        known = spectra_of(self.stored.drop_duplicates([*PRECURSOR, "ion"])).groupby("spectrum").head(FRAGMENTS)
        owner, precursor_mz, known_mz = (known[name].to_numpy() for name in ("spectrum", "precursor_mz", "mz"))
        folders, parts = ("velos_hek293", "k13", "ms2rescore_hct116"), list[pd.DataFrame]()
        for file in sorted(own for name in folders for own in (SHARED / "spectra" / name).glob("*.m[zg]*")):
            for scan in read_scans(one_source(file)):
                if not scan.charges or len(scan.mz) < 20:
                    continue
                is_near = np.abs(precursor_mz - scan.precursor_mz) < 2
                is_hit = (np.abs(scan.mz / known_mz[is_near, None] - 1) < 25e-6).any(axis=1)
                if np.bincount(owner[is_near], is_hit, 1).max() < 4:
                    best = np.argsort(-scan.intensity)[:_PEAKS_OF_A_SCAN]
                    peaks = {"mz": scan.mz[best], "intensity": scan.intensity[best], "fragment_charge": 0}
                    common = {"spectrum": len(parts), "precursor_mz": scan.precursor_mz, "charge": scan.charges[0]}
                    parts.append(pd.DataFrame(common | peaks))
        return pd.concat(parts, ignore_index=True)

    def _library(self) -> pd.DataFrame:
        """DeepPhospho's holdout spectra, whose digits are modified residues."""
        with zipfile.ZipFile(next(SHARED.glob("libraries/deepphospho/*Holdout*.zip"))) as archive:
            spectra = json.loads(archive.read(archive.namelist()[0]))
        plain, known = str.maketrans("1234I", "MSTYL"), set(indistinct(self.stored["sequence"]))
        modified = {"1": "M[UNIMOD:35]", "C": "C[UNIMOD:4]"} | {
            str(n): f"{own}[UNIMOD:21]" for n, own in enumerate("STY", 2)
        }
        written = str.maketrans(modified)
        rows = [
            (found[1].translate(written), int(found[2]), f"{own[1]}^{own[2]}", value)
            for name, peaks in spectra.items()
            if (found := re.fullmatch(r"@([A-Z1-4]{7,25})\.([23])", name)) and found[1].translate(plain) not in known
            for ion, value in peaks.items()
            if (own := re.fullmatch(r"([by]\d+)\+([12])-Noloss", ion))
        ]
        return spectra_of(pd.DataFrame(rows, columns=[*PRECURSOR, "ion", "intensity"]))

    def run(self, name: str, **options: Any) -> tuple[Path, pd.DataFrame]:
        """A simulated file, and its truth."""
        file, truth = self.folder / f"{name}.mzML", self.folder / f"{name}.truth.parquet"
        if not truth.exists():
            write_run(file, self.sample, background=self.background, seed=self._seed, **_METHOD | options).to_parquet(
                truth
            )
        return file, pd.read_parquet(truth)

    @cached_property
    def maps(self) -> pd.DataFrame:
        """A row per ion of the maps that `match` takes for these files. They shun short ions, unlike `ionmap`'s."""
        options = MapOptions(3, FRAGMENTS, 0, enough_fragments=3, windows=(_MZ_RANGE,))
        with (
            ionrepo.connect(self.folder / "db") as repo,
            repo._asking({}) as (db, run_ids),
            scanning(db, 1, None, no_progress) as scan,
        ):
            maps = stored_maps(scan, [], run_ids, options)
        return maps.ions.join(maps.proteins["protein"], on="map")[["protein", *PRECURSOR, "ion"]]

    def database(self, *, with_ratios: bool = True, with_times: bool = True) -> Path:
        """What lacks ratios or times holds only the maps' ions, so that its maps are of the same ions."""
        if with_ratios and with_times:
            return self.folder / "db"
        folder = self.folder / f"db{'_flat' * (not with_ratios)}{'_untimed' * (not with_times)}"
        if not (done := folder.with_suffix(".done")).exists():
            ions = self.stored.merge(self.maps[[*PRECURSOR, "ion"]].drop_duplicates())
            ions = ions.rename(columns={"peptidoform": "peptide", "proteins": "protein"})
            if not with_ratios:
                ions["intensity"] = ions.groupby(["peptide", "charge"])["intensity"].transform("mean")
            columns = ["run", "protein", "peptide", "charge", "ion", "intensity", *["rt_min"] * with_times]
            with fresh(folder) as repo:
                for organism, own in (("human", ions[~ions["is_yeast"]]), ("yeast", ions[ions["is_yeast"]])):
                    own[columns].to_csv(table := self.folder / f"{organism}.tsv", sep="\t", index=False)
                    repo.upload(table, organism=organism, tissue="unknown")
            done.touch()
        return folder
