"""`python directlfq_peer.py IN OUT`, in directLFQ's environment: writes its amounts, and prints the seconds it took.

IN is a CSV of log2 intensities, with a row for each protein and ion, and a column for each run.
"""

import sys
import time

import pandas as pd
from directlfq import config, protein_intensity_estimation

if __name__ == "__main__":
    input_file, output_file = sys.argv[1:]
    config.set_global_protein_and_ion_id(protein_id="protein", quant_id="ion")
    config.set_log_processed_proteins(False)
    config.set_compile_normalized_ion_table(False)
    logs = pd.read_csv(input_file, index_col=["protein", "ion"])
    for _ in range(2):  # the first time, it compiles
        start = time.perf_counter()
        amounts, _ = protein_intensity_estimation.estimate_protein_intensities(
            logs, min_nonan=1, num_samples_quadratic=10, num_cores=1
        )
    amounts.to_csv(output_file, index=False)
    print(time.perf_counter() - start)
