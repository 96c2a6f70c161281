"""Columns that could be read but are almost surely not the variable the user has in mind."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._parameters import list_names
from sklearn_rcd._table._validated import Levels, count_levels
from sklearn_rcd._warn import warn_user
from sklearn_rcd.exceptions import DataWarning

MAX_LEVELS = 100
"""A column with more levels is categorical only if `categorical` names it."""
_MAX_TEXT_CODES = 20
"""Whole numbers written as text pass as category codes up to this many levels."""
_MIN_IDS = 10
"""Fewer distinct values than this are no sign of an ID, however few the rows."""
_HEADER_ROWS = 10
"""A title, blank lines and a line of units are taken to end within this many rows."""

_CODE = re.compile(r"[-+]?\d{1,9}")
_NUMBER = re.compile(
    r"[-+\u2212(]?[$€£¥]? ?[-+\u2212]?"
    r"(\d+([ ,.'\u2019]\d{3})*([.,]\d*)?|[.,]\d+|inf(inity)?)(e[-+]?\d+)?"
    r" ?[%$€£¥]?\)?"
)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[-+]\d\d:?\d\d)?"
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/]\d\d?[-/]\d\d(\d\d)?|\d\d?\.\d\d?\.\d{4}"
    rf"|\d\d?[- ]{_MONTH}[- ]\d\d(\d\d)?|{_MONTH} \d\d?,? \d{{4}})([ t]{_CLOCK})?|{_CLOCK}"
)
_ID_LABEL = re.compile(
    r"(?i:(.*[ _.-])?id|id[ _.-].*|index|row[ _.-]?(id|n[or]|num(ber)?)?|unnamed: 0)|.*[a-z]I[Dd]"
)
_SURE_GAPS = frozenset({"", "?", "n/a", "#n/a", "nan", "<na>", "null"})
_GAPS_AMONG_NUMBERS = _SURE_GAPS | {"na", "n.a.", "none", "missing", "-", "--", ".", "*"}


def is_date_text(text: str) -> bool:
    return bool(_DATE.fullmatch(_normalize(text)))


def check_row_numbers(integers: NDArray[Any], label: Hashable) -> None:
    """Refuse an integer column that is named like an ID and never repeats."""
    if len(integers) < _MIN_IDS or not (isinstance(label, str) and _ID_LABEL.fullmatch(label)):
        return
    if len(np.unique(integers)) == len(integers):
        raise ValueError(
            f"Column {label!r} looks like an ID: it has a different whole number in every row. "
            "Drop it, or convert it to float if it is a measurement."
        )


def check_separator(label: Hashable, lines: Iterable[str]) -> None:
    """Refuse a table's only column if its name and most of its `lines` split into equal parts."""
    separators = [mark for mark in ";\t|, " if mark in str(label)]
    if not separators:
        return
    mark = separators[0]
    split = str.split if mark == " " else lambda line: line.split(mark)
    n_fields = len(split(str(label)))
    # Names and addresses hold commas and spaces too, but seldom a bare number.
    fits = [
        len(fields) == n_fields > 1 and (mark in ";\t" or any(map(_NUMBER.fullmatch, fields)))
        for fields in map(split, lines)
    ]
    if 2 * sum(fits) > len(fits):
        advice = r"r'\s+'" if mark == " " else repr(mark)
        raise ValueError(
            f"X has a single column, {label!r}, which looks like {n_fields} columns of a file that "
            f"was read with the wrong separator. Read it again, as with pandas.read_csv(file, "
            f"sep={advice}), and add decimal=',' if its numbers have decimal commas."
        )


def check_levels(
    codes: NDArray[Any], levels: Levels, label: Hashable, is_ordered: bool = False
) -> None:
    """Refuse numbers, dates, IDs and free text that would otherwise pass as categories."""
    counts = count_levels(codes, len(levels))
    if any(isinstance(level, str | bytes) for level in levels):
        # A few thousand levels tell what a column is as well as millions do.
        step = 1 + len(levels) // 2000
        _check_header(codes, levels, counts, label)
        _check_text(levels[::step], counts[::step], label)
    if len(levels) > MAX_LEVELS or len(levels) >= max(_MIN_IDS, counts.sum() // 2 + 1):
        remedy = "To keep their order, give their codes, as pandas' .cat.codes does."
        raise ValueError(
            f"Column {label!r} has {len(levels)} distinct values in {counts.sum()} rows, too many "
            "for categories: it looks like an ID, free text or a measurement. Drop it, group its "
            f"values or read it as numbers. {remedy if is_ordered else category_remedy(label)}"
        )


def warn_about_spelling(levels: Levels, label: Hashable) -> None:
    """Warn of levels that differ only in case or spacing, or that stand for a missing value."""
    if not any(isinstance(level, str | bytes) for level in levels):
        return
    spellings = defaultdict(list)
    for level in levels:
        spellings[_normalize(level)].append(level)
    alike = "; ".join(list_names(group) for group in spellings.values() if len(group) > 1)
    if alike:
        warn_user(
            f"Column {label!r} has levels that differ only in case, spacing or type: {alike}. "
            "They count as different categories; spell them alike if they mean the same.",
            DataWarning,
        )
    gaps = [level for text, group in spellings.items() if text in _SURE_GAPS for level in group]
    if gaps:
        warn_user(
            f"Column {label!r} has levels that look like missing values: {list_names(gaps)}. "
            "They count as categories; replace them by None if they mean missing, or declare "
            "them in AutoTest's missing_values.",
            DataWarning,
        )


def _check_header(
    codes: NDArray[Any], levels: Levels, counts: NDArray[np.intp], label: Hashable
) -> None:
    """Refuse a column of numbers whose only words stand in its first rows."""
    head = [(row, int(code)) for row, code in enumerate(codes[:_HEADER_ROWS]) if code >= 0]
    words = {code: row for row, code in head if _is_word(levels[code])}
    if not words or len(codes) < 2 * _HEADER_ROWS or counts[list(words)].max() > 1:
        return
    others = [level for code, level in enumerate(levels) if code not in words]
    if len(others) > _MAX_TEXT_CODES and not any(map(_is_word, others)):
        code, row = next(reversed(words.items()))
        raise ValueError(
            f"Column {label!r} holds numbers as text, below {levels[code]!r} in the row at "
            f"position {row}. That looks like a header, under a title or over a line of units. "
            "Read the file again without the extra lines, as pandas.read_csv does with "
            "skiprows=. If it stands for a missing value, name it in na_values=."
        )


def _is_word(level: Hashable) -> bool:
    text = _normalize(level)
    return text not in _GAPS_AMONG_NUMBERS and not _NUMBER.fullmatch(text)


def _check_text(levels: Levels, counts: NDArray[np.intp], label: Hashable) -> None:
    texts = [_normalize(level) for level in levels]
    is_gap = np.array([text in _GAPS_AMONG_NUMBERS for text in texts])
    half = counts[~is_gap].sum() / 2
    is_date = np.array([bool(_DATE.fullmatch(text)) for text in texts])
    if counts[is_date].sum() > half:
        raise ValueError(
            f"Column {label!r} holds dates or times as text, such as "
            f"{levels[is_date.argmax()]!r}. Drop it, or convert it to a number, such as days "
            f"since the first date. {category_remedy(label)}"
        )
    is_number = np.array([bool(_NUMBER.fullmatch(text)) for text in texts])
    numbers = [text for text, flag in zip(texts, is_number, strict=True) if flag]
    are_codes = len(numbers) <= _MAX_TEXT_CODES and all(map(_CODE.fullmatch, numbers))
    if counts[is_number].sum() > half and (is_gap.any() or not are_codes):
        words = [level for level, flag in zip(levels, is_number, strict=True) if not flag]
        cause = f", with {list_names(words, 5)} among them" if words else ""
        raise ValueError(
            f"Column {label!r} holds numbers as text, such as {levels[is_number.argmax()]!r}"
            f"{cause}. Convert it to a numeric type with NaN for missing values (pandas.read_csv "
            f"takes decimal=, thousands= and na_values=), or drop it if it is an ID. "
            f"{category_remedy(label)}"
        )


def _normalize(level: Hashable) -> str:
    text = level.decode(errors="replace") if isinstance(level, bytes) else str(level)
    visible = text.replace("\ufeff", "").replace("\u200b", "")
    return " ".join(unicodedata.normalize("NFKC", visible).casefold().split())


def category_remedy(label: Hashable) -> str:
    """Return the sentence that tells how to have a refused column read as categories."""
    return f"If these are categories, say so with categorical=[{label!r}] on the CI test."
