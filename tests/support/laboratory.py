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
    **dict.fromkeys(
        ("dda/diapysef", "dda/metamorpheus_k13", "dda/ms2rescore", "dda/quantmsio", "dda/psm_utils"), "human"
    ),
    **dict.fromkeys(("dda/galaxyp_bsa", "dda/galaxyp_irt"), "synthetic"),
}


def name_of(study):
    return study.split("/")[-2 if study.endswith(".gz") else -1].partition(".")[0] + "_" + study.split("/")[1][:4]


def fill(repo, studies=STUDIES):
    for study in studies:
        name = name_of(study)
        repo.upload(real(study), organism=STUDIES[study], tissue="unknown", experiment=name, prefix=f"{name}:")
    return repo
