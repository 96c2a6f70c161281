"""What the English names of columns say about their order in time.

A wrong suggestion costs more than a missing one, since knowledge overrides the data. So the whole
of a name must be understood: "patient_age" is an age, and "age_at_death" is not.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

_Order: TypeAlias = list[list[str]]
"""Groups of names, earliest first."""

# These match the words of a name run together, so that case and separators do not matter.
_WHOSE = "(patient|participant|respondent|subject|person|customer|student|child|baseline|is)?"
_CODING = "(group|grp|category|cat|band|class|code)?"
_PEOPLES = "hisp|hispan|hispanic|latino|asian|caucasian|africanamerican|nonwhite"
_TRAIT = re.compile(
    f"{_WHOSE}("
    "age((in)?(years|yrs|months|days)|(at)?baseline|sq|squared)?"
    "|(biological)?(sex|gender)(atbirth|male|female|m|f)?|male|female"
    f"|(race|ethnicity|ethnic|raceethnicity)({_PEOPLES}|black|white|other)?|{_PEOPLES}"
    "|dob|yob|birth(date|day|year|month|cohort)|(date|year|month)(of)?birth"
    f"){_CODING}"
)
_COLOUR = re.compile("(is)?(black|white)")
_CALENDAR = re.compile(
    "(calendar|survey)?(date|year|quarter|season|month)|hour|(hour|time)ofday"
    "|(is)?(weekday|weekend|holiday)|dayof(the)?(week|month|year)|(week|month)ofyear"
)
_CALENDAR_OR_DURATION = re.compile("day|week")

_WAVES = {"t", "time", "timepoint", "w", "wave", "visit", "round", "day", "week", "month", "year"}
_PHASES = {
    "pre": ("pre and post", 0),
    "post": ("pre and post", 1),
    "before": ("before and after", 0),
    "after": ("before and after", 1),
    "baseline": ("follow-up", 0),
    "followup": ("follow-up", 1),
}
_BACKWARDS = {"lag", "ago", "minus", "last", "past", "prior", "previous", "before", "pre"}
_T_MINUS = re.compile(r"(?i)(?<![a-z])(t|time) ?[-\u2212] ?[0-9]")
_NO_MEASUREMENT = re.compile(
    "q|qn|question|item|var|variable|col|column|feature|feat|id|code|icd|type|site|station|sensor"
    "|channel|gene|snp|rs|probe|cd|hsp|born|cohort|pop|over|under|aged|nm|hz|constant|forecast"
)
"""Words that make a number an index, a molecule, a threshold or a unit rather than a date."""


class _Stamp(NamedTuple):
    """A name taken apart into what was measured, and when by which clock."""

    name: str
    stem: tuple[str, ...]
    clock: str
    time: int


def suggest_statements(names: Sequence[str]) -> dict[str, Any]:
    """Return the arguments of `Knowledge` that the names make nearly certain."""
    first = _uncaused(names)
    rest = [name for name in names if name not in first]
    orders = list(_orders_in_time(rest))
    if not orders:
        return {"tiers": [list(first), rest] if first and rest else []}

    # Tiers hold one order and the others take pairs, so use the tiers where they save the most.
    longest = max(orders, key=_count_pairs)
    dated = set(chain(*longest))
    undated_last = [list(first), [name for name in rest if name not in dated]]
    if _count_pairs(undated_last) < _count_pairs(longest):
        tiers = [list(first), *longest]
        orders = [undated_last, *(order for order in orders if order is not longest)]
    else:
        tiers = [list(first), rest]
    forbidden = [
        (late, early)
        for order in orders
        for k, group in enumerate(order)
        for late in group
        for early in chain(*order[:k])
    ]
    return {"tiers": [tier for tier in tiers if tier], "forbidden": forbidden}


def _count_pairs(order: _Order) -> int:
    return (sum(map(len, order)) ** 2 - sum(len(group) ** 2 for group in order)) // 2


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name).lower()
    return re.findall(r"[0-9]+|[^\W0-9_]+|[%#]", re.sub(r"follow[\W_]up", "followup", spaced))


def _uncaused(names: Sequence[str]) -> dict[str, None]:
    """Return, as an ordered set, the traits fixed at birth and the columns of the calendar."""
    joined = {name: "".join(_words(name)) for name in names}
    patterns: list[re.Pattern[str]] = []
    # The second pattern of each pair has other meanings, except beside a match of the first.
    for sure, unsure in ((_TRAIT, _COLOUR), (_CALENDAR, _CALENDAR_OR_DURATION)):
        if any(map(sure.fullmatch, joined.values())):
            patterns += sure, unsure
    return {name: None for name in names if any(p.fullmatch(joined[name]) for p in patterns)}


def _orders_in_time(names: Sequence[str]) -> Iterator[_Order]:
    series: dict[str, dict[tuple[str, ...], list[_Stamp]]] = defaultdict(lambda: defaultdict(list))
    for stamp in filter(None, map(_stamp, names)):
        series[stamp.clock][stamp.stem].append(stamp)
    for clock, by_stem in series.items():
        times = {stem: {stamp.time for stamp in stamps} for stem, stamps in by_stem.items()}
        groups = defaultdict(list)
        for stem in _dated_stems(clock, times):
            for stamp in by_stem[stem]:
                groups[stamp.time].append(stamp.name)
        if len(groups) > 1:
            yield [groups[time] for time in sorted(groups)]


def _stamp(name: str) -> _Stamp | None:
    words = _words(name)
    numbers = [k for k, word in enumerate(words) if word.isascii() and word.isdigit()]
    for k in reversed(numbers):
        if k and words[k - 1] in _WAVES and len(words[k]) < 4:
            stem = (*words[: k - 1], *words[k + 1 :])
            counts_back = _BACKWARDS.intersection(stem) or _T_MINUS.search(name)
            is_change = any(word in _WAVES for word in stem) and len(numbers) > 1
            if counts_back or is_change or not stem:
                return None
            return _Stamp(name, stem, words[k - 1], int(words[k]))
    if words and not numbers and (glued := re.fullmatch("(pre|post)(.{2,})", words[0])):
        words[:1] = glued.groups()
    if len(phases := [word for word in words if word in _PHASES]) == 1:
        return _Stamp(name, tuple(w for w in words if w not in _PHASES), *_PHASES[phases[0]])
    if len(numbers) == 1 and len(number := words[numbers[0]]) < 10:
        return _Stamp(name, tuple(w for w in words if w != number), "number", int(number))
    return None


def _dated_stems(clock: str, times: dict[tuple[str, ...], set[int]]) -> list[tuple[str, ...]]:
    """Return the stems whose numbers are times, judged by all the numbers that each one has."""
    if clock == "number":
        times = {
            stem: found
            for stem, found in times.items()
            if not any(map(_NO_MEASUREMENT.fullmatch, stem))
        }
        full = [stem for stem, found in times.items() if min(found) >= 1900 and max(found) < 2040]
        if len({year for stem in full for year in times[stem]}) > 1:
            return full
        times = {stem: found for stem, found in times.items() if _may_be_short_years(stem, found)}
    repeated = [stem for stem, found in times.items() if len(found) > 1]
    seen = {time for stem in repeated for time in times[stem]}
    if clock in ("t", "w") and min(seen, default=0) > 1:
        return []  # T3 and T4 are hormones, and W3 and W6 fatty acids.
    if clock == "number" or clock in _WAVES:
        return [stem for stem, found in times.items() if found <= seen]
    return repeated


def _may_be_short_years(stem: tuple[str, ...], numbers: set[int]) -> bool:
    # An index starts lower, and round numbers are percentiles or thresholds.
    is_round = len(numbers) > 1 and all(number % 5 == 0 or number == 99 for number in numbers)
    return len("".join(stem)) > 1 and min(numbers) >= 60 and max(numbers) < 100 and not is_round
