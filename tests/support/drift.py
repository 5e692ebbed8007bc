"""A simulated instrument whose mass error creeps up for a week, until it is calibrated."""

import pandas as pd

from support.tables import MOUSE, plgs_row, study, write

ERRORS = [0.1, -0.1, 0.2, -0.2, 0, 0, 0.3, 1.5, 2, 2.5, 2.5, 2.5, 0, 0]  # ppm, a run each day
_IONS_OF_A_PEPTIDE = 5


def run_file(folder, name, error_ppm):
    """Write a PLGS file for a run with a name like r1, whose precursors all have this mass error. Return its path."""
    ions = study(runs=[name], n_proteins=5, shared=False)
    ions["intensity"] += int(name.removeprefix("r"))  # or the runs would be taken for copies of one
    rows = []
    for position, fragment in enumerate(ions.itertuples()):
        series, ordinal = fragment.ion
        row = plgs_row(
            accession=fragment.protein,
            sequence=fragment.peptide,
            feature=position // _IONS_OF_A_PEPTIDE,
            ion=(series, ordinal, "None", 1, fragment.intensity),
            retT=fragment.rt_min,
        )
        rows.append(row | {"peptidePrecursor.deltaMhpPPM": error_ppm})
    return write(folder / f"{name}.csv", rows)


def drifting(repo, folder):
    """Upload the runs r1, r2 and so on, with the mass errors of ERRORS, acquired daily from 1 March 2024."""
    files = [run_file(folder, f"r{number}", error_ppm) for number, error_ppm in enumerate(ERRORS, 1)]
    days = pd.date_range("2024-03-01 09:00", periods=len(files))
    sheet = write(folder / "sheet.csv", {"run": [file.stem for file in files], "acquired_at": days})
    repo.upload(files, samples=sheet, instrument="Q-TOF", **MOUSE)
