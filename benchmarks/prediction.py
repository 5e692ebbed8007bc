"""Predicted against measured spectra, on peptides that the models never saw."""

import json
import re
import tempfile
import time
import zipfile
from collections.abc import Iterable
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
from data import SHARED
from measure import report, seconds

import ionrepo
from ionrepo.queries.prediction.training_spectra import checking_examples, measured_examples
from ionrepo.queries.selection.libraries import select_libraries
from ionrepo.science.chemistry.fragment_ions import Ion
from ionrepo.science.chemistry.peptidoforms import Peptidoform
from ionrepo.science.prediction.ladders import Example, to_ladder, unit
from ionrepo.science.prediction.model import FEWEST_TO_RECALIBRATE, METHODS, Model, fold_of
from support.spectra import holdout_split

_UPLOADED = {
    "HeLa": "dda/quantmsio/msms.txt",
    "BSA": "libraries/nist-bsa_consensus.msp.gz",
    "timsTOF": "dia/diann/timstof_3runs_fraginfo/report_dia_library.tsv.gz",
    "yeast DIA": "dia/spectronaut/yeast_lip",
}
_MOST = 3000  # spectra of a set
_DRAWS = 5  # of the fewest spectra that recalibrate
_LISTED = 6  # fragments of a usual DIA library


def holdout(work: Path) -> None:
    learned, tested = holdout_split(SHARED / "libraries" / "deepphospho")
    precursors = [own[:2] for own in tested]
    report("spectra to learn from; to test on", f"{len(learned):,}; {len(tested):,}")
    for method in METHODS:
        start = time.perf_counter()
        model = Model.train(learned, method, lambda *_: None)
        report(f"{method}: training", f"{time.perf_counter() - start:.1f} s")
        predicted = list(model.predict(precursors))
        cosines = np.array([np.vdot(one.ladder, other.ladder) for one, other in zip(predicted, tested, strict=True)])
        quarters = np.array_split(cosines[np.argsort([own.confidence for own in predicted])], 4)
        report(
            "mean cosine; by quarter of confidence",
            f"{cosines.mean():.3f}; " + ", ".join(f"{own.mean():.3f}" for own in quarters),
        )
        report("median cosine; worst tenth", "{:.3f}; {:.3f}".format(*np.quantile(cosines, [0.5, 0.1])))
        (spent,) = seconds(lambda model=model: list(model.predict(precursors * 10)), repeats=3)
        report("peptides a second", f"{10 * len(tested) / spent:,.0f}")


def transfer(work: Path) -> None:
    """Train on each set, and compare the stated confidence with the cosine reached on each other set."""
    sets, random = _sets(work), np.random.default_rng(0)
    report("spectra", ", ".join(f"{name} {len(own):,}" for name, own in sets.items()))
    models = {name: Model.train(own, "network", lambda *_: None) for name, own in sets.items()}
    gaps: dict[str, list[np.ndarray]] = {"as trained": [], "recalibrated": [], "recalibrated on the fewest": []}
    flattery = []
    for learned, other in permutations(sets, 2):
        model, examples = models[learned], sets[other]
        fair = [examples[at] for at in np.flatnonzero(model.are_fair_tests([own[:2] for own in examples]))]
        fitted, judged = ([own for own in fair if (fold_of(own.peptide.sequence) < 2) == side] for side in (1, 0))
        if min(len(fitted), len(judged)) < FEWEST_TO_RECALIBRATE:
            report(f"{learned} on {other}", f"only {len(fair)} fair tests")
            continue
        before, reached = model.stated_and_reached(judged)
        after, _ = model.recalibrated(fitted).stated_and_reached(judged)
        gaps["as trained"].append(before - reached)
        gaps["recalibrated"].append(after - reached)
        for _ in range(_DRAWS):
            few = [fitted[at] for at in random.choice(len(fitted), FEWEST_TO_RECALIBRATE, replace=False)]
            gaps["recalibrated on the fewest"].append(model.recalibrated(few).stated_and_reached(judged)[0] - reached)
        if judged[0].is_reported is None:
            flattery.append(model.stated_and_reached(list(map(_as_in_dia, judged)))[1].mean() - reached.mean())
        report(
            f"{learned} on {other}: stated, reached, recalibrated (spectra fitted, judged)",
            f"{before.mean():.2f}, {reached.mean():.2f}, {after.mean():.2f} ({len(fitted)}, {len(judged)})",
        )
    for name, own in gaps.items():
        of_pairs = np.quantile([abs(gap.mean()) for gap in own], [0.5, 0.9, 1])
        report(f"{name}: gap of a pair's means; median, worst tenth, worst", ", ".join(f"{x:.3f}" for x in of_pairs))
        of_spectra = np.median([np.quantile(gap, [0.5, 0.9]) for gap in own], axis=0)
        report("a spectrum's stated less reached, in the median pair; median, worst tenth", of_spectra.round(3))
    report(
        f"gain in cosine on the {_LISTED} strongest ions alone; median, worst tenth of {len(flattery)} pairs",
        np.quantile(flattery, [0.5, 0.9]).round(3),
    )


def _as_in_dia(example: Example) -> Example:
    is_listed = (example.ladder >= np.sort(example.ladder, axis=None)[-_LISTED]) & (example.ladder > 0)
    return example._replace(ladder=unit(example.ladder * is_listed), is_reported=is_listed)


def _sets(work: Path) -> dict[str, list[Example]]:
    libraries = SHARED / "libraries"
    sets = {
        "RPE1 DDA": _deepphospho(next(libraries.glob("deepphospho/*RPE1_DDA*"))),
        "RPE1 DIA": [
            own._replace(is_reported=own.ladder > 0)
            for own in _deepphospho(next(libraries.glob("deepphospho/*RPE1_DIA*")))
        ],
        "milk": _pdeep(next(libraries.glob("pdeep/00603*"))),
    }
    with tempfile.TemporaryDirectory(dir=work) as folder, ionrepo.connect(folder) as repo:
        for name, file in _UPLOADED.items():
            if file.startswith("libraries"):
                repo.upload(SHARED / file, library=True, instrument=name)
            else:
                repo.upload(
                    SHARED / file, organism="yeast" if "yeast" in name else "human", tissue="unknown", instrument=name
                )
        for name in _UPLOADED:
            with repo._asking({}) as (db, _):
                runs = [own for (own,) in db.execute("SELECT id FROM run WHERE instrument = %s", [name])]
                if runs:
                    (sets[name],) = checking_examples(db, runs, lambda own: np.ones(len(own)), lambda *_: None).values()
                else:
                    chosen = select_libraries(db, {"instrument": name})
                    sets[name] = measured_examples(db, [], chosen, lambda *_: None).examples
    return {name: own[:: -(-len(own) // _MOST)] for name, own in sets.items()}


def _deepphospho(file: Path) -> list[Example]:
    with zipfile.ZipFile(file) as archive:
        spectra = json.loads(archive.read(archive.namelist()[0]))
    return _examples(
        (found[1], found[2], [(ion.removesuffix("-Noloss"), value) for ion, value in peaks.items()])
        for name, peaks in spectra.items()
        if (found := re.fullmatch(r"@([A-Z]+)\.(\d)", name))
    )


def _pdeep(file: Path) -> list[Example]:
    """The first spectrum of each unmodified precursor."""
    rows = pd.read_csv(file, sep="\t", index_col=False).fillna("").query("modinfo == ''")
    rows = rows.assign(charge=rows["spec"].str.split(".").str[-3]).drop_duplicates(["peptide", "charge"])
    return _examples(
        (row.peptide, row.charge, re.findall(r"([^;,]+),([^;,]+)", row.b + row.y)) for row in rows.itertuples()
    )


def _examples(spectra: Iterable[tuple[str, str, list]]) -> list[Example]:
    """From sequences, charges and peaks named like y5+1. Those with cysteine, whose state is unsaid, are left out."""
    examples = []
    for sequence, charge, peaks in spectra:
        named = {
            Ion(found[1], int(found[2]), int(found[3])): float(value)
            for ion, value in peaks
            if (found := re.fullmatch(r"([by])(\d+)\+(\d)", ion))
        }
        ladder = to_ladder(len(sequence), named, named.values())
        if "C" not in sequence and np.count_nonzero(ladder) >= 4:
            examples.append(Example(Peptidoform(sequence), int(charge), ladder))
    return examples
