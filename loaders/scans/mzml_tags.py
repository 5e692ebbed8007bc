"""Finding attributes and PSI-MS terms in the text of mzML, by regular expressions."""

import math
import re

# The numbers of the terms that are read from a spectrum's header, the text before its arrays.
MS_LEVEL = "1000511"
PROFILE_SPECTRUM = "1000128"
NEGATIVE_SCAN = "1000129"
SCAN_START_TIME = "1000016"
FILTER_STRING = "1000512"
SELECTED_ION_MZ = "1000744"
CHARGE = "1000041"
POSSIBLE_CHARGE = "1000633"
ISOLATION_TARGET_MZ = "1000827"
ISOLATION_LOWER_OFFSET = "1000828"
ISOLATION_UPPER_OFFSET = "1000829"
INVERSE_REDUCED_MOBILITY = "1002815"
DRIFT_TIME = "1002476"
ELECTRON_DISSOCIATIONS = ("1000598", "1000250", "1002631", "1003182")  # ETD, ECD, and ETD with further activation
_WANTED_TERMS = (
    MS_LEVEL,
    PROFILE_SPECTRUM,
    NEGATIVE_SCAN,
    SCAN_START_TIME,
    FILTER_STRING,
    SELECTED_ION_MZ,
    CHARGE,
    POSSIBLE_CHARGE,
    ISOLATION_TARGET_MZ,
    ISOLATION_LOWER_OFFSET,
    ISOLATION_UPPER_OFFSET,
    INVERSE_REDUCED_MOBILITY,
    DRIFT_TIME,
    *ELECTRON_DISSOCIATIONS,
)
_WANTED_TERM = re.compile(rf"""accession\s*=\s*["']MS:({"|".join(_WANTED_TERMS)})["']""")
_PARAM_GROUP = re.compile(r"<referenceableParamGroup(\s[^>]*(?<!/))>(.*?)</referenceableParamGroup>", re.DOTALL)

Terms = dict[str, list[str]]  # by a term's number, the tags that have it, in order
ParamGroups = dict[str, str]  # by its id, the text of each group of terms that spectra and arrays may refer to


def _attribute_pattern(name: str) -> re.Pattern[str]:
    """Return a pattern whose first group is the attribute's value in double quotes, and its second in single ones."""
    return re.compile(rf"""\s{name}\s*=\s*(?:"([^"]*)|'([^']*))""")


ID = _attribute_pattern("id")
VALUE = _attribute_pattern("value")
ARRAY_LENGTH = _attribute_pattern("(?:defaultArrayLength|arrayLength)")
_REFERENCE = _attribute_pattern("ref")


def attribute(pattern: re.Pattern[str], text: str) -> str:
    """Return the first value in a text of the attribute ID, VALUE or ARRAY_LENGTH; an empty text if there is none."""
    match = pattern.search(text)
    if match is None:
        return ""
    return match[1] or match[2] or ""


def read_param_groups(file_header: bytes) -> ParamGroups:
    """Return the groups of terms that the text before a file's first spectrum defines."""
    return {attribute(ID, tag): terms for tag, terms in _PARAM_GROUP.findall(file_header.decode("latin-1"))}


def expanded(xml: bytes, param_groups: ParamGroups) -> str:
    """Return a stretch of XML without its comments, and followed by the groups of terms that it refers to."""
    text = xml.decode("latin-1")
    if "<!--" in text:
        text = re.sub(r"<!--.*?-->", "", text, flags=re.DOTALL)
    if param_groups and "ParamGroupRef" in text:
        for in_double_quotes, in_single_quotes in _REFERENCE.findall(text):
            text += param_groups.get(in_double_quotes or in_single_quotes, "")
    return text + "<"  # `find_terms` takes a tag to end where the next one starts


def find_terms(header: str) -> Terms:
    """Return the tags of the wanted terms in a spectrum's expanded header."""
    terms: Terms = {}
    for match in _WANTED_TERM.finditer(header):
        tag_start = header.rfind("<", 0, match.start())
        tag_end = header.find("<", match.start())
        terms.setdefault(match[1], []).append(header[tag_start:tag_end])
    return terms


def first_number(terms: Terms, term: str) -> float:
    """Return the value of a term's first tag, or NaN if there is none."""
    if term not in terms:
        return math.nan
    return float(attribute(VALUE, terms[term][0]) or "nan")


def all_numbers(terms: Terms, term: str) -> list[float]:
    """Return the values of all of a term's tags, with NaN for a tag that has none."""
    return [float(attribute(VALUE, tag) or "nan") for tag in terms.get(term, ())]
