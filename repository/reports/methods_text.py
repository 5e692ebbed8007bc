"""The methods paragraph of an answer, written from its record, with the works that it cites."""

from typing import Any, NamedTuple

from ionrepo.schema.runtime.errors import listing

_WORKS = {
    "Anscombe 1948": "Anscombe FJ. The transformation of Poisson, binomial and negative-binomial data. Biometrika "
    "1948;35:246-254.",
    "Benjamini and Hochberg 1995": "Benjamini Y, Hochberg Y. Controlling the false discovery rate: a practical and "
    "powerful approach to multiple testing. J R Stat Soc B 1995;57:289-300.",
    "Kohler et al. 2023": "Kohler D, et al. MSstatsPTM: statistical relative quantification of posttranslational "
    "modifications in bottom-up mass spectrometry-based proteomics. Mol Cell Proteomics 2023;22:100477.",
    "Silva et al. 2006": "Silva JC, et al. Absolute quantification of proteins by LCMSE: a virtue of parallel MS "
    "acquisition. Mol Cell Proteomics 2006;5:144-156.",
    "Simes 1986": "Simes RJ. An improved Bonferroni procedure for multiple tests of significance. Biometrika "
    "1986;73:751-754.",
    "Smyth 2004": "Smyth GK. Linear models and empirical Bayes methods for assessing differential expression in "
    "microarray experiments. Stat Appl Genet Mol Biol 2004;3:Article 3.",
    "Thalassinos et al. 2012": "Thalassinos K, et al. Design and application of a data-independent precursor and "
    "product ion repository. J Am Soc Mass Spectrom 2012;23:1808-1820.",
    "Wu and Smyth 2012": "Wu D, Smyth GK. Camera: a competitive gene set test accounting for inter-gene correlation. "
    "Nucleic Acids Res 2012;40:e133.",
    "Zhu et al. 2020": "Zhu Y, et al. DEqMS: a method for accurate variance estimation in differential protein "
    "expression analysis. Mol Cell Proteomics 2020;19:1047-1057.",
}
_OF_ASSEMBLIES = (
    "{level} with at least two tested members were tested against all other proteins, allowing for the members' "
    "correlation (Wu and Smyth 2012). Changes in the members' ratios were tested by moderated t-tests of each member "
    "less their mean, combined by Simes's rule (Simes 1986)."
)
_OF_LEVEL = {
    "proteins": "Detection was compared by the same model, on the transformed share of each protein's precursors that "
    "a sample had (Anscombe 1948).",
    "peptides": "Peptides were summarized from their charge states in the same way, and tested.",
    "precursors": "Each precursor was tested by itself.",
    "sites": "Modification sites were taken as the search software placed them, and were summarized from the "
    "precursors that carry them. Each was tested as measured, and less its protein's change (Kohler et al. 2023).",
    "complexes": _OF_ASSEMBLIES.format(level="Complexes"),
    "pathways": _OF_ASSEMBLIES.format(level="Pathways"),
}
_BLOCK_WORDS = {"sample": "paired samples", "run": "the run of each label channel", "organism": "species"}
_OF_MAPS = "Peptides and fragments were chosen by how well they replicate across the runs (Thalassinos et al. 2012)."
_OF_EXPORT = {
    "export_library": "A spectral library was written from the runs' consensus spectra (Thalassinos et al. 2012).",
    "export_transitions": _OF_MAPS,
    "export_isolation_list": _OF_MAPS,
    "export_msstats": "The fragment intensities of unshared peptides were exported for MSstats.",
    "export_parquet": "The stored identifications and amounts were exported with their q-values.",
}


class Methods(NamedTuple):
    """A paragraph for a paper, and its references."""

    paragraph: str
    references: list[str]


def methods_of(record: dict[str, Any]) -> Methods:
    """Return the methods of the answer that has this record."""
    if "comparison" in record:
        sentences = _comparison(record["comparison"], record["options"])
    elif record["question"] == "export_matrix":
        sentences = _matrix(record["options"])
    else:
        sentences = [_OF_EXPORT[record["question"]]]
    paragraph = " ".join([*_data(record), *sentences])
    return Methods(paragraph=paragraph, references=[work for cited, work in _WORKS.items() if cited in paragraph])


def _data(record: dict[str, Any]) -> list[str]:
    runs = record["runs"]
    searches = sorted({f"{run['software']} {run['software_version'] or ''}".strip() for run in runs})
    searched = f", searched with {listing(searches, 20)}," if runs else ""
    sentences = [
        f"The results of {len(runs):,} LC-MS run(s){searched} were processed with ionrepo {record['ionrepo']}."
    ]
    n_unjudged = sum(run["q_values_from"] not in ("tool", "decoys") for run in runs)
    if record["options"].get("include_unconfident") or record["question"] == "export_parquet":
        sentences.append("No study-wide FDR filter was applied.")
    elif n_unjudged < len(runs):
        scope = "over all studies together" if record["options"].get("pooled_fdr") else "within each study or search"
        sentences.append(f"Precursors and protein groups were filtered to an FDR of 1% {scope}.")
        if n_unjudged:
            sentences.append(f"This did not apply to {n_unjudged:,} run(s) without study-wide q-values or decoys.")
    elif runs:
        sentences.append("The files gave neither study-wide q-values nor decoys, so no further FDR filter was applied.")
    return sentences


def _matrix(options: dict[str, Any]) -> list[str]:
    if options["level"] != "proteins":
        amounts = f"The intensities of {options['level']} were exported."
    elif options["method"] == "hi3":
        amounts = "A protein's amount was the mean intensity of its three strongest peptides (Silva et al. 2006)."
    else:
        amounts = (
            "A protein's amount was a robust weighted mean over its peptides, each corrected for its usual response "
            "in the study (after Thalassinos et al. 2012)."
        )
    scaling = {
        "amount": "The values were not normalized.",
        "fraction": "Amounts were expressed as shares of each run's total.",
        "fmol": "Amounts were converted to fmol by the spiked standard.",
    }
    return [amounts, scaling[options["unit"]], "Missing values were not imputed."]


def _comparison(comparison: dict[str, Any], options: dict[str, Any]) -> list[str]:
    groups = [f"{group} (n = {n_samples})" for group, n_samples in comparison["n_samples"].items()]
    if not options["normalize"]:
        normalization = "The runs were not normalized."
    elif options["background"]:
        normalization = f"The runs were normalized on these proteins: {listing(options['background'], 20)}."
    else:
        normalization = "The runs were normalized so that the bulk of the proteins did not change."
    blocks = [_BLOCK_WORDS.get(name, name) for name in comparison["blocks"]]
    with_blocks = f", with blocks for {' and '.join(blocks)}" if blocks else ""
    further = f" The model also held {', '.join(groups[2:])}, and all groups were compared by a moderated F-test."
    return [
        "Protein levels were fitted to the compared runs as robust weighted means of the log2 intensities of each "
        "protein group's own precursors, corrected for their responses (after Thalassinos et al. 2012). Modified "
        "precursors were used only where no unmodified one linked the groups.",
        normalization,
        "Repeated injections of a sample were averaged, and missing values were not imputed.",
        f"{groups[0]} was compared with {groups[1]} by a linear model{with_blocks}, and by moderated t-tests "
        "(Smyth 2004)." + (further if groups[2:] else ""),
        *(["The prior variance followed the evidence (after Zhu et al. 2020)."] if comparison["has_trend"] else []),
        _OF_LEVEL[options["level"]],
        "P-values were adjusted for multiple testing (Benjamini and Hochberg 1995).",
    ]
