"""What the colour, width, dashes and arrowheads of an edge say, and the legend that tells it."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias, cast

from sklearn_rcd.graphs._drawing._layout import BORDER_COLOR, BOX_COLOR, LINE_WIDTH
from sklearn_rcd.graphs._theory import ARROW, CIRCLE, TAIL, Marks

Pair: TypeAlias = tuple[int, int]

# Each has a contrast above 3:1 on white and on dark themes. Blue and orange stay apart in every
# common kind of colour blindness; purple comes only with dashes of its own.
_GREY, _BLUE, _ORANGE, _PURPLE = "#76828f", "#2680d0", "#d55e00", "#b45fc0"
SIGNS = {1: ("positive", _BLUE), -1: ("negative", _ORANGE), 0: ("no sign", _GREY)}

STABLE = 0.9
"""An edge or a mark is stable in this share of the resamples. Rarer arrows are often backwards."""

_MEANINGS = {(TAIL, ARROW): "direct cause", (TAIL, TAIL): "direction open"}
_MEANINGS_WITH_HIDDEN = {
    (TAIL, ARROW): "cause",
    (ARROW, ARROW): "hidden common cause",
    (CIRCLE, ARROW): "cause or hidden common cause",
    (CIRCLE, CIRCLE): "both ends open",
    (TAIL, TAIL): "both affect selection",
    (TAIL, CIRCLE): "cause, or affects selection",
}
_MEANINGS_IF_LEARNED = {
    (TAIL, ARROW): "apparent cause",
    (ARROW, ARROW): "apparent hidden common cause",
}
_MEANINGS_IF_RESAMPLED = {
    (TAIL, TAIL): "direction open or unstable",
    (CIRCLE, CIRCLE): "both ends open or unstable",
}


class Stroke(NamedTuple):
    """How a line is drawn. `dashes` are the lengths of a dash and of a gap, in points."""

    color: str = _GREY
    width: float = 1.1
    dashes: tuple[float, ...] = ()
    opacity: float = 1.0

    def outline(self, is_hollow: bool) -> float:
        """The width of the line around an arrowhead, which keeps it wider than a thick edge."""
        return LINE_WIDTH if is_hollow else max(LINE_WIDTH, 0.8 * (self.width - 1.5))


class Look(NamedTuple):
    """How a box is drawn."""

    fill: str = BOX_COLOR
    border: str = BORDER_COLOR
    width: float = 1.0
    dashes: tuple[float, ...] = ()


FOCUS = Look("#ffe2a8")


class Key(NamedTuple):
    """An entry of the legend: a short line with two marks, a box or nothing, and its meaning."""

    meaning: str
    sample: Stroke | Look | None = Stroke()
    ends: Pair = (TAIL, TAIL)
    is_hollow: bool = False


class Style(NamedTuple):
    """All that a picture shows beyond the marks. Edges are pairs with the lower node first."""

    strokes: Mapping[Pair, Stroke] = {}
    legend: Sequence[Sequence[Key]] = ()
    bases: Mapping[Pair, str] = {}
    """What each arrowhead rests on, by its far end and its own. For "data" it is drawn hollow."""
    tiers: Mapping[int, int] = {}
    looks: Mapping[int, Look] = {}
    labels: Mapping[int, str] = {}
    edge_labels: Mapping[Pair, str] = {}

    def with_marks_of(self, marks: Marks, kind: str, hides_unstable: bool = False) -> "Style":
        """Add the keys of the marks in use. Plain arrows alone need no legend."""
        used = {(marks[j][i], mark) for i, row in enumerate(marks) for j, mark in row.items()}
        if not (self.legend or self.bases) and used <= {(TAIL, ARROW), (ARROW, TAIL)}:
            return self
        meanings = _MEANINGS_WITH_HIDDEN if kind in ("mag", "pag") else _MEANINGS
        firm, tentative = describe_bases(self.bases)
        if self.bases and meanings is _MEANINGS:
            used.discard((TAIL, ARROW))  # The keys of the bases say all that can be claimed.
        elif self.bases:
            meanings = meanings | _MEANINGS_IF_LEARNED
        if hides_unstable:
            ends = (CIRCLE, CIRCLE) if (CIRCLE, CIRCLE) in meanings else (TAIL, TAIL)
            meanings = meanings | {ends: _MEANINGS_IF_RESAMPLED[ends]}
        of_marks = [
            Key(meaning, ends=ends, is_hollow=bool(tentative and not firm))
            for ends, meaning in meanings.items()
            if ends in used
        ]
        of_bases = [
            Key(meaning, ends=(TAIL, ARROW), is_hollow=is_hollow)
            for meaning, is_hollow in ((firm, False), (tentative, True))
            if meaning
        ]
        return self._replace(legend=[keys for keys in (of_bases, of_marks, *self.legend) if keys])


def describe_bases(bases: Mapping[Pair, str]) -> tuple[str, str]:
    """Return the captions of the firm arrowheads and of the tentative ones; "" if there is none."""
    used = set(bases.values())
    firm = " or ".join(sorted(used - {"data"}))
    return (
        firm and f"direction rests on {firm}",
        "tentative: direction rests on the data" if "data" in used else "",
    )


def style_by_strength(
    strengths: Mapping[Pair, tuple[float, int]], frequencies: Mapping[Pair, float] | None = None
) -> Style:
    """Colour each edge by its sign. Its line shows its frequency if given, or its strength."""
    known = {pair: value for pair, value in strengths.items() if not math.isnan(value[0])}
    signs = {pair: sign for pair, (_, sign) in known.items()}
    sizes = frequencies or {pair: strength for pair, (strength, _) in known.items()}
    line = _by_frequency if frequencies else _by_strength
    strokes = {
        pair: line(size)._replace(color=SIGNS[signs.get(pair, 0)][1])
        for pair, size in sizes.items()
    }
    legend = []
    if any(signs.values()):
        used = [SIGNS[sign] for sign in SIGNS if sign in signs.values()]
        legend.append([Key(meaning, Stroke(color, 2)) for meaning, color in used])
    if frequencies:
        stable = Key(f"stable: in {STABLE:.0%} of resamples or more", line(1))
        legend.append([stable, Key("unstable, as in 50% of resamples", line(0.5))])
    elif sizes:
        legend.append([Key(f"strength {s}", line(s)) for s in (0.1, 0.5, 0.9)])
    return Style(strokes, legend)


def style_by_difference(
    a: Mapping[Pair, Pair], b: Mapping[Pair, Pair], names: Sequence[str]
) -> Style:
    """Let the edges stand out in which two graphs differ. `a` and `b` hold each edge's marks."""
    same = Key("same in both", Stroke(width=0.8))
    only_a = Key(f"only in {names[0]}", Stroke(_ORANGE, 1.8, (6, 3)))
    only_b = Key(f"only in {names[1]}", Stroke(_BLUE, 1.8))
    turned = Key(f"marks differ; shown as in {names[1]}", Stroke(_PURPLE, 2.2, (2, 2)))
    keys = dict.fromkeys(a, only_a) | dict.fromkeys(b, only_b)
    keys |= {pair: same if a[pair] == b[pair] else turned for pair in a.keys() & b.keys()}
    used = [key for key in (same, only_a, only_b, turned) if key in keys.values()]
    return Style(
        {pair: cast(Stroke, key.sample) for pair, key in keys.items()}, [used] if used else []
    )


def _by_strength(strength: float) -> Stroke:
    return Stroke(width=0.7 + 2.8 * strength)


def _by_frequency(share: float) -> Stroke:
    """Frequencies crowd near 1, so a width in proportion would draw all edges alike."""
    if share >= STABLE:
        return Stroke(width=2.2 * share)
    return Stroke(width=0.4 + 0.6 * share, dashes=(2, 2.5))
