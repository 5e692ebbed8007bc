"""A laboratory's repository: every real result file, of several tools, instruments and species."""

from support.shared import real

# Each with its organism. A few have none on record, and get the likeliest.
STUDIES = {
    "plgs/peptide/synapterdata": "Escherichia coli",
    "plgs/hdx_bam": "Escherichia coli",
    "plgs/fragment": "yeast",
    "dia/diann/timstof_3runs_fraginfo/report_dia_library.tsv.gz": "human",
    "dia/diann/thp1_15runs": "human",
    "dia/diann/proteobench_hye": "mixed sample",
    "dia/diann/yeast_3reps_v17": "yeast",
    "dia/diann/parquet": "human",
    "dia/diann/massdash_with_library": "human",
    "dia/diann/small/alphabase_hela_yeast_36runs.tsv": "mixed sample",
    "dia/diann/small/diann_1.8.1_report_head.tsv": "human",
    "dia/diann/small/msstatsconvert_commas_diann_input.tsv": "human",
    "dia/spectronaut/mouse_tissues": "mouse",
    "dia/spectronaut/yeast_lip": "yeast",
    "dia/spectronaut/bruderer2015_spikeins": "human",
    "dia/spectronaut/small": "human",
    "dia/skyline/sgs_dilution": "synthetic",
    "dia/skyline/prism_plasma": "human",
    "dia/openswath/spyogenes": "1314",
    "dia/openswath/osw": "mixed sample",
    "dia/openswath/small": "mixed sample",
    "dia/encyclopedia": "human",
    "dda/diapysef": "human",
    "dda/metamorpheus_k13": "human",
    "dda/ms2rescore": "human",
    "dda/quantmsio": "human",
    "dda/psm_utils": "human",
    "dda/galaxyp_bsa": "synthetic",
    "dda/galaxyp_irt": "synthetic",
}


def _experiment_name(study):
    """Return a name such as `small_spec`: the study's folder or file, and the start of its path's second part."""
    parts = study.split("/")
    folder_or_file = parts[-2] if study.endswith(".gz") else parts[-1]
    stem = folder_or_file.partition(".")[0]
    return f"{stem}_{parts[1][:4]}"


def fill(repo, studies=STUDIES):
    """Upload each study as an experiment, whose name also leads those of its runs. Return the repository."""
    for study in studies:
        name = _experiment_name(study)
        repo.upload(real(study), organism=STUDIES[study], tissue="unknown", experiment=name, prefix=f"{name}:")
    return repo
