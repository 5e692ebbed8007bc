"""Simulated studies for comparisons."""

import numpy as np
import pandas as pd

from support.profiles import measured
from support.tables import MOUSE, write

RUNS = ["t1", "t2", "t3", "c1", "c2", "c3"]


def study_of(levels, folder, loaded, rows=None, **columns):
    """Return a repository of these levels, or of `rows`. A run's first letter is its condition."""
    sheet = pd.DataFrame({"run": levels.columns, "condition": levels.columns.str[0], **columns})
    rows = measured(levels, noise=0.05) if rows is None else rows
    return loaded(write(folder / "study.tsv", rows), samples=write(folder / "sheet.csv", sheet), **MOUSE)


def simulated(n_proteins, runs, seed=0):
    """Return proteins x runs without any true change. Proteins differ in their noise, and runs in their load."""
    random = np.random.default_rng(seed)
    sd = random.lognormal(-2.2, 0.4, (n_proteins, 1))
    logs = random.normal(12, 1.5, (n_proteins, 1)) + sd * random.normal(size=(n_proteins, len(runs)))
    levels = np.exp(logs + random.normal(0, 0.4, len(runs)))
    return pd.DataFrame(levels, columns=runs).rename(index="P{:04}".format)


def hits(table, column="q_value"):
    """Return the names in the first column of the rows with q <= 0.05, sorted."""
    return sorted(table.iloc[:, 0][table[column] <= 0.05])
