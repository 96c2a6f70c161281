"""Background knowledge as users state it: by column name or position."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from fnmatch import translate
from itertools import chain, product
from numbers import Integral
from pprint import pformat
from typing import Any, Self, TypeAlias

from sklearn_rcd._parameters import Column, ColumnLookup, check_integer
from sklearn_rcd._table import is_dask, read_labels
from sklearn_rcd.graphs import TextSource, read_text
from sklearn_rcd.knowledge._constraints import NO_TIER, Constraints, Pair, unordered
from sklearn_rcd.knowledge._names import suggest_statements
from sklearn_rcd.knowledge._tetrad import parse_knowledge

_Pairs: TypeAlias = tuple[tuple[Column, Column], ...]

_LINE_LENGTH = 88


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Knowledge:
    """What is known about the graph beforehand. It always holds in an estimator's result.

    A column is given by name, or by position as an integer. A name that no column has may hold
    ``*`` for any text: ``"gene_*"`` is every column that starts so. Statements that contradict
    each other raise a ValueError, and so does `fit` for an unknown column. Objects are immutable,
    and equal if they make the same statements.

    For estimators that return a PAG the statements are about the MAG, and what `tiers`,
    `forbidden`, `roots` and `sinks` rule out is being an ancestor. Forbidding b -> a then turns
    ``a o-o b`` into ``a o-> b``, and forbidding both directions gives ``a <-> b``. Under selection
    bias, that arrowhead also says that b is no cause of the selection.

    Parameters
    ----------
    tiers : sequence of collections of columns, default=()
        Groups in order of time, earliest first. No edge points from a later tier into an earlier
        one. Columns in no tier are free.
    required : iterable of (cause, effect), default=()
        Edges that are present, with this direction.
    forbidden : iterable of (cause, effect), default=()
        Directions that are ruled out. The opposite edge stays possible.
    nonadjacent : iterable of (column, column), default=()
        Pairs with no edge of any kind.
    forbid_within : iterable of int, default=()
        Positions in `tiers` of the tiers whose columns do not cause each other.
    roots : iterable of columns, default=()
        Columns that no other column causes, such as age. In a PAG they may have hidden causes.
    sinks : iterable of columns, default=()
        Columns that cause no other column, such as a final outcome.

    Attributes
    ----------
    tiers, required, forbidden, nonadjacent, forbid_within, roots, sinks : tuple
        The parameters, as nested tuples.

    Examples
    --------
    >>> from sklearn_rcd import Knowledge
    >>> Knowledge(tiers=[["age", "sex"], ["bmi", "bp"]], required=[("bmi", "bp")])
    Knowledge(tiers=(('age', 'sex'), ('bmi', 'bp')), required=(('bmi', 'bp'),))
    """

    tiers: tuple[tuple[Column, ...], ...]
    required: _Pairs
    forbidden: _Pairs
    nonadjacent: _Pairs
    forbid_within: tuple[int, ...]
    roots: tuple[Column, ...] = ()
    sinks: tuple[Column, ...] = ()

    def __init__(
        self,
        tiers: Iterable[Iterable[Column]] = (),
        required: Iterable[Sequence[Column]] = (),
        forbidden: Iterable[Sequence[Column]] = (),
        nonadjacent: Iterable[Iterable[Column]] = (),
        *,
        forbid_within: Iterable[int] = (),
        roots: Iterable[Column] = (),
        sinks: Iterable[Column] = (),
    ) -> None:
        starred = _items(forbid_within, "forbid_within", "a list of positions in tiers")
        vars(self).update(
            tiers=_read_tiers(tiers),
            required=_read_pairs(required, "required"),
            forbidden=_read_pairs(forbidden, "forbidden"),
            nonadjacent=_read_pairs(nonadjacent, "nonadjacent"),
            forbid_within=tuple(sorted({check_integer(i, "forbid_within", 0) for i in starred})),
            roots=_read_columns(roots, "roots"),
            sinks=_read_columns(sinks, "sinks"),
        )
        if self.forbid_within and self.forbid_within[-1] >= len(self.tiers):
            raise ValueError(
                f"forbid_within gives position {self.forbid_within[-1]}, but there are only "
                f"{len(self.tiers)} tiers, counted from 0."
            )
        # Only fit can tell whether a name and a position are one column, so it checks again.
        position = {column: i for i, column in enumerate(self._columns())}
        self._constrain(list(position), lambda column, _: [position[column]], ancestral=False)

    @classmethod
    def suggest(cls, X: Any) -> Self:
        """Guess an order from the English names of the columns. Print it, check it and edit it.

        First come the columns that nothing in a table can cause: age, sex, ethnicity, date of
        birth and the calendar. They may still be joined to each other. Columns that are dated or
        numbered in time follow that order: "wt71" and "wt82", "score_t1" and "score_t2",
        "pre_test" and "post_test". Only what is nearly certain is suggested, so "age_at_death" is
        not first, and "q1" is not before "q2".

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)
            The table. Its values are not looked at.

        Returns
        -------
        Knowledge
            Empty if the names suggest nothing. Its ``repr`` is code that makes it again.

        Examples
        --------
        >>> import pandas as pd
        >>> Knowledge.suggest(pd.DataFrame(columns=["wage_2021", "wage_2019", "Age"]))
        Knowledge(tiers=(('Age',), ('wage_2019',), ('wage_2021',)))
        """
        labels = getattr(X, "columns", ()) if is_dask(X) else read_labels(X)[0]
        return cls(**suggest_statements([str(label) for label in labels]))

    @classmethod
    def from_tetrad(cls, path: TextSource) -> Self:
        """Read a knowledge file of Tetrad.

        All sections are read: tiers, further tier structures, and forbidden or required edges and
        groups. After a tier's number, a star forbids edges within it. A dash, by which Tetrad
        forbids edges that skip the next tier, is not applied, and warns. Names may be quoted, hold
        ``*``, or, under ``/knowledge comma``, be separated by commas. A required edge
        overrides the tiers: its cause leaves its tier, whose other bans become `forbidden` pairs.

        Parameters
        ----------
        path : path, open file, bytes or str
            The file or its content, in UTF-8 or UTF-16.

        Returns
        -------
        Knowledge

        Examples
        --------
        >>> Knowledge.from_tetrad("/knowledge\\naddtemporal\\n1* age sex\\n2 bmi\\n")
        Knowledge(tiers=(('age', 'sex'), ('bmi',)), forbid_within=(0,))
        """
        return cls(**parse_knowledge(read_text(path)))

    def rename(self, mapping: Mapping[Any, Column]) -> Self:
        """Return the same statements about renamed columns.

        Parameters
        ----------
        mapping : mapping
            New names or positions by old ones. Columns it lacks stay as they are.

        Returns
        -------
        Knowledge

        Examples
        --------
        >>> Knowledge(required=[("Len", "Whole")]).rename({"Len": "Length"})
        Knowledge(required=(('Length', 'Whole'),))
        """
        if not isinstance(mapping, Mapping):
            raise ValueError(f"mapping must be a dict of new names by old ones; got {mapping!r}.")
        renamed = {
            name: [[mapping.get(column, column) for column in group] for group in groups]
            for name, groups in self._groups().items()
        }
        return type(self)(
            **renamed,
            forbid_within=self.forbid_within,
            roots=[mapping.get(column, column) for column in self.roots],
            sinks=[mapping.get(column, column) for column in self.sinks],
        )

    def _constrain(
        self, labels: Sequence[Hashable], find: Callable[[Column, str], list[int]], ancestral: bool
    ) -> Constraints:
        def nodes(columns: Iterable[Column], name: str) -> list[int]:
            return [node for column in columns for node in find(column, f"knowledge.{name}")]

        def locate(name: str) -> frozenset[Pair]:
            pairs = set()
            for first, second in getattr(self, name):
                for a, b in product(nodes([first], name), nodes([second], name)):
                    if a != b:
                        pairs.add((a, b))
                    elif not (_has_wildcard(first) or _has_wildcard(second)):
                        raise ValueError(f"knowledge.{name} pairs {labels[a]!r} with itself.")
            return frozenset(pairs)

        tier = [NO_TIER] * len(labels)
        for number, columns in enumerate(self.tiers):
            for node in nodes(columns, "tiers"):
                if tier[node] not in (NO_TIER, number):
                    raise ValueError(
                        f"knowledge.tiers puts {labels[node]!r} in two tiers; keep it in one."
                    )
                tier[node] = number
        roots, sinks = nodes(self.roots, "roots"), nodes(self.sinks, "sinks")
        everyone = range(len(labels))
        banned = chain(product(everyone, roots), product(sinks, everyone))
        constraints = Constraints(
            tuple(tier),
            locate("required"),
            locate("forbidden").union((a, b) for a, b in banned if a != b),
            unordered(locate("nonadjacent")),
            frozenset(self.forbid_within),
            ancestral,
            frozenset(roots),
            frozenset(sinks),
        )
        constraints.check(labels)
        return constraints

    def _groups(self) -> dict[str, tuple[tuple[Column, ...], ...]]:
        names = ("tiers", "required", "forbidden", "nonadjacent")
        return {name: getattr(self, name) for name in names}

    def _columns(self) -> list[Column]:
        groups = [group for groups in self._groups().values() for group in groups]
        return list(dict.fromkeys(chain(*groups, self.roots, self.sinks)))

    def _content(self) -> tuple[Hashable, ...]:
        return (
            tuple(map(frozenset, self.tiers)),
            frozenset(self.required),
            frozenset(self.forbidden),
            frozenset(map(frozenset, self.nonadjacent)),
            self.forbid_within,
            frozenset(self.roots),
            frozenset(self.sinks),
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Knowledge):
            return NotImplemented
        return self._content() == other._content()

    def __hash__(self) -> int:
        return hash(self._content())

    def __repr__(self) -> str:
        given = {
            field.name: value for field in fields(self) if (value := getattr(self, field.name))
        }
        line = f"Knowledge({', '.join(f'{name}={value!r}' for name, value in given.items())})"
        if len(line) <= _LINE_LENGTH:
            return line
        return f"Knowledge(\n{''.join(_as_argument(*item) for item in given.items())})"

    def __sklearn_clone__(self) -> Self:
        return self


def resolve(knowledge: Knowledge, labels: Sequence[Hashable], ancestral: bool) -> Constraints:
    """Return the statements on the positions of `labels`; `ancestral` is for PAG learners."""
    index, names = ColumnLookup(labels), [str(label) for label in labels]

    def find(column: Column, where: str) -> list[int]:
        if _has_wildcard(column) and column not in names:
            pattern = re.compile(translate(re.sub(r"([?[])", r"[\1]", str(column))))
            if matches := [i for i, name in enumerate(names) if pattern.match(name)]:
                return matches
        return [index.position(column, where)]

    return knowledge._constrain(labels, find, ancestral)


def suggested_constraints(labels: Sequence[Hashable]) -> Constraints:
    """Return what `Knowledge.suggest` says of columns with these labels."""
    suggestion = Knowledge(**suggest_statements([str(label) for label in labels]))
    return resolve(suggestion, labels, ancestral=False)


def _as_argument(name: str, value: tuple[Any, ...]) -> str:
    """Write a keyword argument on lines of its own, with each tier on a new one."""

    def wrapped(start: str, items: tuple[Any, ...]) -> str:
        text = pformat(list(items), width=_LINE_LENGTH - len(start), compact=True)
        return start + text.replace("\n", "\n" + " " * len(start)) + ",\n"

    if name == "tiers":
        return f"    tiers=[\n{''.join(wrapped(' ' * 8, tier) for tier in value)}    ],\n"
    return wrapped(f"    {name}=", value)


def _has_wildcard(column: Column) -> bool:
    return isinstance(column, str) and "*" in column


def _items(value: Any, name: str, expected: str, *, ordered: bool = False) -> list[Any]:
    """List a collection; a set is sorted, or refused if order carries meaning."""
    is_set = isinstance(value, set | frozenset)
    is_collection = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    if not is_collection or (is_set and ordered):
        raise ValueError(f"{name} must be {expected}; got {value!r}.")
    return sorted(value, key=repr) if is_set else list(value)


def _read_column(column: Any, name: str) -> Column:
    if isinstance(column, str):
        return str(column)
    if isinstance(column, Integral) and not isinstance(column, bool) and int(column) >= 0:
        return int(column)
    raise ValueError(
        f"{name} must give each column as a name or a position from 0; got {column!r}. "
        "A label of another type goes by its str()."
    )


def _read_columns(
    columns: Any, name: str, expected: str = "a list of columns, such as ['a']"
) -> tuple[Column, ...]:
    return tuple(dict.fromkeys(_read_column(c, name) for c in _items(columns, name, expected)))


def _read_tiers(tiers: Any) -> tuple[tuple[Column, ...], ...]:
    expected = "a list of lists of columns, earliest first, such as [['a', 'b'], ['c']]"
    return tuple(
        _read_columns(tier, "tiers", expected)
        for tier in _items(tiers, "tiers", expected, ordered=True)
    )


def _read_pairs(pairs: Any, name: str) -> _Pairs:
    expected = "a list of pairs of columns, such as [('a', 'b')]"
    found = []
    for pair in _items(pairs, name, expected):
        columns = _items(pair, name, expected, ordered=name != "nonadjacent")
        if len(columns) != 2:
            raise ValueError(f"{name} must be {expected}; it holds {pair!r}.")
        found.append((_read_column(columns[0], name), _read_column(columns[1], name)))
    return tuple(dict.fromkeys(found))
