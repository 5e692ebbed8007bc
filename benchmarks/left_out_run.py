"""A repository of two real timsTOF runs and of absent proteins, and raw files simulated from the third run's ions."""

from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from data import SHARED, TIMSTOF_REPORT
from interfering_spectra import interfering_spectra
from preparing import empty_repository

import ionrepo
from ionrepo.api.options import no_progress
from ionrepo.queries.ions.map_rules import MapOptions
from ionrepo.queries.matching.maps import stored_maps
from ionrepo.schema.connection.parallel import scanning
from support.dia import write_run

PRECURSOR = ["peptidoform", "charge"]
_IONS = """
    SELECT run, peptidoform, charge, precursors.sequence, proteins, ion, intensity, rt_min, ion_mobility, ms1_intensity
    FROM fragments JOIN precursors USING (run, peptidoform, charge)
    ORDER BY run, peptidoform, charge, intensity DESC, ion"""
_WITHHELD_SHARE = 0.2  # of the human proteins, which the sample then lacks
_MZ_RANGE = (400, 900)
# Ten minutes, with three scans across a peak's upper half and fifteen interferers for each precursor of the sample.
_METHOD = {
    "minutes": 10,
    "cycle_s": 1.5,
    "fwhm_s": 5,
    "mz_range": _MZ_RANGE,
    "n_windows": 20,
    "interferers_per_min": 3000,
    "n_noise": 300,
}


class SimulatedRun(NamedTuple):
    """An mzML file, and the precursors that it holds, as `write_run` gives them."""

    file: Path
    truth: pd.DataFrame


def with_l_for_i(peptides: pd.Series) -> pd.Series:
    """Return the peptides as far as masses tell them apart."""
    return peptides.str.replace("I", "L")


class LeftOutRun:
    """Makes the repositories and the raw files once, and keeps them in `folder`. `left_out` counts from 0.

    `stored` has the ions of the repository, and `sample` those that the raw files are made from.
    """

    def __init__(self, folder: Path, left_out: int, seed: int) -> None:
        self.folder = folder
        self._seed = seed
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / "sample.parquet").exists():
            self._split_runs(left_out)
        self.sample = pd.read_parquet(folder / "sample.parquet")
        self.stored = pd.read_parquet(folder / "stored.parquet")

    def _split_runs(self, left_out: int) -> None:
        report = pd.read_csv(TIMSTOF_REPORT, sep="\t", dtype=str, keep_default_na=False)
        is_left_out = report["Run"] == sorted(set(report["Run"]))[left_out]
        report[is_left_out].to_csv(self.folder / "left_out.tsv", sep="\t", index=False)
        report[~is_left_out].to_csv(self.folder / "stored.tsv", sep="\t", index=False)
        with empty_repository(self.folder / "db") as repo:  # only to read the left-out run's ions
            repo.upload(self.folder / "left_out.tsv", organism="human", tissue="unknown")
            sample = repo.sql(_IONS)
        with empty_repository(self.folder / "db") as repo:
            repo.upload(self.folder / "stored.tsv", organism="human", tissue="unknown")
            repo.upload(SHARED / "dia/spectronaut/yeast_lip", organism="yeast", tissue="unknown")
            stored = repo.sql(_IONS)
        stored.assign(is_yeast=~stored["run"].isin(report["Run"])).to_parquet(self.folder / "stored.parquet")
        withheld = self._withheld_sequences(pd.concat([sample, stored]))
        sample[~with_l_for_i(sample["sequence"]).isin(withheld)].to_parquet(self.folder / "sample.parquet")

    def _withheld_sequences(self, ions: pd.DataFrame) -> pd.Series:
        """Draw the proteins to withhold, and return each peptide that they have in any run."""
        members = ions.drop_duplicates(["sequence", "proteins"])
        members = members.assign(protein=members["proteins"].str.split(";")).explode("protein")
        proteins = np.unique(members["protein"].to_numpy(str))
        withheld = proteins[np.random.default_rng(self._seed).random(len(proteins)) < _WITHHELD_SHARE]
        return with_l_for_i(members.loc[members["protein"].isin(withheld), "sequence"])

    @cached_property
    def _background(self) -> pd.DataFrame:
        file = self.folder / "background.parquet"
        if not file.exists():
            interfering_spectra(self.stored).to_parquet(file)
        return pd.read_parquet(file)

    def run(self, name: str, **options: Any) -> SimulatedRun:
        """Return the simulated run of this name. The options are those of `write_run`."""
        file = self.folder / f"{name}.mzML"
        truth_file = self.folder / f"{name}.truth.parquet"
        if not truth_file.exists():
            truth = write_run(file, self.sample, background=self._background, seed=self._seed, **(_METHOD | options))
            truth.to_parquet(truth_file)
        return SimulatedRun(file=file, truth=pd.read_parquet(truth_file))

    @cached_property
    def maps(self) -> pd.DataFrame:
        """A row per ion of the maps that `match` takes for these files. They shun short ions, unlike `ionmap`'s."""
        options = MapOptions(peptides=3, fragments=6, companions=0, enough_fragments=3, windows=(_MZ_RANGE,))
        with (
            ionrepo.connect(self.folder / "db") as repo,
            repo._asking({}) as (db, run_ids),
            scanning(db, jobs=1, scheduler=None, progress=no_progress) as scan,
        ):
            maps = stored_maps(scan, typed=[], run_ids=run_ids, options=options)
        return maps.ions.join(maps.proteins["protein"], on="map")[["protein", *PRECURSOR, "ion"]]

    def database(self, *, with_ratios: bool = True, with_times: bool = True) -> Path:
        """Return the folder of the repository, or of one that does not know its ions' ratios or times."""
        if with_ratios and with_times:
            return self.folder / "db"
        folder = self.folder / ("db" + ("" if with_ratios else "_flat") + ("" if with_times else "_untimed"))
        finished = folder.with_suffix(".done")
        if not finished.exists():
            self._store_less(folder, with_ratios=with_ratios, with_times=with_times)
            finished.touch()
        return folder

    def _store_less(self, folder: Path, *, with_ratios: bool, with_times: bool) -> None:
        """Make a repository without ratios or times. It holds only the maps' ions, so that it has the same maps."""
        ions = self.stored.merge(self.maps[[*PRECURSOR, "ion"]].drop_duplicates())
        ions = ions.rename(columns={"peptidoform": "peptide", "proteins": "protein"})
        if not with_ratios:
            ions["intensity"] = ions.groupby(["peptide", "charge"])["intensity"].transform("mean")
        columns = ["run", "protein", "peptide", "charge", "ion", "intensity"]
        if with_times:
            columns.append("rt_min")
        with empty_repository(folder) as repo:
            for organism, is_of_organism in (("human", ~ions["is_yeast"]), ("yeast", ions["is_yeast"])):
                table = self.folder / f"{organism}.tsv"
                ions.loc[is_of_organism, columns].to_csv(table, sep="\t", index=False)
                repo.upload(table, organism=organism, tissue="unknown")
