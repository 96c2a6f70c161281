import io
import pickle

import numpy as np
import pytest
from sklearn.base import clone

from sklearn_rcd import Knowledge
from sklearn_rcd.knowledge import resolve

LABELS = list("abcdef")
STATEMENTS = {
    "tiers": [["a", "b"], ["c"], ["d"]],
    "required": [("e", "f")],
    "forbidden": [("a", "e")],
    "nonadjacent": [("f", "b")],
    "forbid_within": [0],
}
TETRAD_FILE = """/knowledge
// a comment
addtemporal

10 d
1* a\tb
2  größe
3

forbiddirect
a e

requiredirect
e f"""


def test_knowledge_is_a_value():
    knowledge = Knowledge(**STATEMENTS)
    reordered = {"tiers": [{"b", "a"}, np.array(["c"]), ("d",)], "nonadjacent": [{"b", "f"}]}
    copies = [clone(knowledge), pickle.loads(pickle.dumps(knowledge)), eval(repr(knowledge))]
    assert {*copies, Knowledge(**STATEMENTS | reordered)} == {knowledge}
    for name in ("required", "forbidden", "nonadjacent", "forbid_within"):
        assert Knowledge(**STATEMENTS | {name: ()}) != knowledge
    with pytest.raises(AttributeError):
        knowledge.required = ()


def test_constraints_answer_by_position():
    constraints = resolve(Knowledge(**STATEMENTS), LABELS, ancestral=False)
    banned = {
        LABELS[a] + LABELS[b]
        for a in range(6)
        for b in range(6)
        if a != b and constraints.forbids(a, b)
    }
    assert banned == {"ab", "ba", "ca", "cb", "da", "db", "dc", "fe", "ae", "bf", "fb"}
    for b in range(6):
        allowed = [a != b and not constraints.forbids(a, b) for a in range(6)]
        assert constraints.allowed_parents(b).tolist() == allowed
    assert constraints
    assert not resolve(Knowledge(), LABELS, False)
    assert not resolve(Knowledge(tiers=[["a", "b"]]), LABELS, False)


def test_relabelling_is_resolving_against_other_columns():
    knowledge = Knowledge(**STATEMENTS)
    constraints = resolve(knowledge, LABELS, True)
    assert constraints.relabel(np.array([2, 5, 0, 4, 3, 1])) == resolve(knowledge, "cfaedb", True)
    rest = resolve(Knowledge([[], ["c"]], [("e", "f")], forbid_within=[0]), "fec", True)
    assert constraints.relabel([None, -1, 2, -1, 1, 0]) == rest
    assert constraints.relabel({2: 2, 4: 1, 5: 0}) == rest


def test_wide_tiers_are_not_expanded_to_pairs():
    knowledge = Knowledge(tiers=[range(10_000), range(10_000, 20_000)], forbid_within=[0])
    constraints = resolve(knowledge, range(20_000), False)
    assert not constraints.forbidden
    assert constraints.allowed_parents(5).sum() == 0
    assert constraints.allowed_parents(15_000).sum() == 19_999


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ({"required": [("a", "b")], "forbidden": [("a", "b")]}, "'a' -> 'b', but forbidden"),
        ({"required": [("a", "b")], "nonadjacent": [("b", "a")]}, "but nonadjacent"),
        ({"required": [("a", "b")], "tiers": [["b"], ["a"]]}, "but tiers"),
        ({"required": [("a", "b")], "tiers": [["a", "b"]], "forbid_within": [0]}, "but tiers"),
        ({"required": [("a", "b"), ("b", "c"), ("c", "a")]}, "'c' -> 'a', which is a cycle"),
        ({"required": [("a", "b"), ("b", "c")], "tiers": [["c"], ["a"]]}, "'b' -> 'c', but tiers"),
        ({"required": [("a", "b")], "forbidden": [(0, 1)]}, "but forbidden"),
        ({"tiers": [["a"], [0]]}, "'a' in two tiers"),
        ({"forbidden": [("a", 0)]}, "'a' with itself"),
        ({"required": [("a", "z")]}, "knowledge.required names the unknown column 'z'"),
        ({"tiers": [[6]]}, "position 6"),
        ({"tiers": ["ab", "cd"]}, "tiers must be a list of lists"),
        ({"tiers": {("a",), ("b",)}}, "earliest first"),
        ({"required": ("ab", "cd")}, "required must be a list of pairs"),
        ({"required": [{"a", "b"}]}, "required must be a list of pairs"),
        ({"forbidden": [("a", "b", "c")]}, "it holds"),
        ({"forbidden": None}, "got None"),
        ({"nonadjacent": [(0.0, 1.0)]}, "a name or a position"),
        ({"tiers": [["a"]], "forbid_within": [1]}, "counted from 0"),
    ],
)
def test_bad_knowledge_is_refused_with_the_reason(statements, message):
    with pytest.raises(ValueError, match=message):
        resolve(Knowledge(**statements), LABELS, False)


@pytest.mark.parametrize(
    "statements", [{"forbidden": [("a", "c")]}, {"tiers": [["a", "c"]], "forbid_within": [0]}]
)
def test_a_required_path_contradicts_a_ban_only_in_a_pag(statements):
    knowledge = Knowledge(required=[("a", "b"), ("b", "c")], **statements)
    assert resolve(knowledge, LABELS, ancestral=False).forbids(0, 2)
    with pytest.raises(ValueError, match="requires 'a' -> 'b' -> 'c'"):
        resolve(knowledge, LABELS, ancestral=True)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_tetrad_files_are_read_in_any_encoding(tmp_path, encoding, newline):
    text = TETRAD_FILE.replace("\n", newline)
    path = tmp_path / "knowledge.txt"
    path.write_bytes(content := text.encode(encoding))
    tiers = [["a", "b"], ["größe"], [], ["d"]]
    expected = Knowledge(tiers, [("e", "f")], [("a", "e")], forbid_within=[0])
    for source in (path, str(path), content, text, io.BytesIO(content), io.StringIO(text)):
        assert Knowledge.from_tetrad(source) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "first line"),
        (b"a,b\n1,2\n", "first line"),
        (b"/knowledge\n1 a b\n", "Line 2"),
        (b"/knowledge\naddtemporal\n\nx a\n", "Line 4.*a tier such as"),
        (b"/knowledge\nforbiddengroup\na b\n", "Line 3.*a line of effects"),
        (b"/knowledge\nforbiddirect\na b c\n", "two column names"),
        ("/knowledge\naddtemporal\n1 größe".encode("latin-1"), "Save it as UTF-8"),
    ],
)
def test_damaged_tetrad_files_are_refused(content, message):
    with pytest.raises(ValueError, match=message):
        Knowledge.from_tetrad(content)


def test_a_missing_file_is_not_taken_for_content(tmp_path):
    with pytest.raises(FileNotFoundError):
        Knowledge.from_tetrad(str(tmp_path / "missing.txt"))


def test_published_knowledge_files_fit_their_tables(reference_data):
    def header(name):
        return (reference_data / "real" / name).read_text().splitlines()[0].split()

    cars = Knowledge.from_tetrad(reference_data / "real" / "auto-mpg.knowledge.txt")
    columns = header("auto-mpg.data.mixed.max.3.categories.txt")
    assert resolve(cars, columns, False).tier == (4, 1, 2, 3, 0, 4, 0, 0)

    abalone = Knowledge.from_tetrad(reference_data / "real" / "abalone.knowledge.txt")
    columns = header("abalone.mixed.maximum.3.txt")
    with pytest.raises(ValueError, match="unknown column"):
        resolve(abalone, columns, False)
    short = ["Len", "Hei", "WhW", "ShkW", "VisW", "ShlW"]
    full = ["Length", "Height", "Whole", "Shucked", "Viscera", "Shell"]
    constraints = resolve(abalone.rename(dict(zip(short, full, strict=True))), columns, False)
    assert len(constraints.forbidden) == 6
    assert constraints.forbids(columns.index("Whole"), columns.index("Shell"))


@pytest.mark.parametrize(
    ("text", "statements"),
    [
        ("addtemporal\n0 a\n1 b\n", {"tiers": [["a"], ["b"]]}),
        ('/knowledge\naddtemporal\n1 "a b" "c"\n', {"tiers": [["a b", "c"]]}),
        (
            '/knowledge comma\naddtemporal\n1 a b, "c, d" ,e\nforbiddirect\na b, e\n',
            {"tiers": [["a b", "c, d", "e"]], "forbidden": [("a b", "e")]},
        ),
        (
            "/knowledge\nforbiddengroup\na b\nb c\nrequiredgroup\nd\ne f\n",
            {
                "forbidden": [("a", "b"), ("a", "c"), ("b", "c")],
                "required": [("d", "e"), ("d", "f")],
            },
        ),
        (
            "/knowledge\ntierstructure Site 2\n0 a\n1* b c\n",
            {"forbidden": [("b", "a"), ("c", "a"), ("b", "c"), ("c", "b")]},
        ),
        ("/knowledge\nforbiddirect\na b\nrequiredirect\na b\n", {"required": [("a", "b")]}),
    ],
)
def test_tetrad_files_are_read_as_tetrad_reads_them(text, statements):
    assert Knowledge.from_tetrad(text) == Knowledge(**statements)


def test_a_dash_after_a_tier_warns_that_it_is_not_applied():
    with pytest.warns(UserWarning, match="from 'a', 'b' to 'd'.*nonadjacent"):
        knowledge = Knowledge.from_tetrad("/knowledge\naddtemporal\n0*- a b\n1- c\n2 d\n")
    assert knowledge == Knowledge([["a", "b"], ["c"], ["d"]], forbid_within=[0])
    advised = Knowledge(knowledge.tiers, nonadjacent=[("a", "d"), ("b", "d")])
    assert resolve(advised, LABELS, False).forbids(0, 3)


def test_a_star_stands_for_any_text_unless_a_column_has_that_name():
    labels = ["x1", "x2", "y[?]", "y*", "yy"]
    knowledge = Knowledge([["x*"], ["y*"]], forbidden=[("x*", "x*")], roots=["*[?]"])
    constraints = resolve(knowledge, labels, False)
    assert constraints.tier == (0, 0, -1, 1, -1)
    assert constraints.forbidden == {(0, 1), (1, 0), (0, 2), (1, 2), (3, 2), (4, 2)}
    with pytest.raises(ValueError, match=r"unknown column 'z\*'"):
        resolve(Knowledge(sinks=["z*"]), labels, False)


def test_roots_have_no_causes_and_sinks_no_effects():
    knowledge = Knowledge(roots=["a"], sinks=[2])
    constraints = resolve(knowledge, list("abc"), False)
    objections = {(a, b): constraints.objection(a, b) for a, b in [(1, 0), (2, 1), (0, 1), (1, 2)]}
    assert objections == {(1, 0): "roots", (2, 1): "sinks", (0, 1): None, (1, 2): None}
    assert constraints.relabel([2, 1, 0]).objection(1, 2) == "roots"
    assert repr(knowledge.rename({"a": "z"})) == "Knowledge(roots=('z',), sinks=(2,))"
    assert pickle.loads(pickle.dumps(knowledge)) == knowledge != Knowledge(roots=["a"])
    with pytest.raises(ValueError, match="requires 'b' -> 'a', but roots rules that out"):
        Knowledge(required=[("b", "a")], roots=["a"])
    with pytest.raises(ValueError, match="sinks must be a list of columns"):
        Knowledge(sinks="outcome")


@pytest.mark.parametrize("edge", ["ab", "ca", "dc", "ad"])
def test_a_required_edge_in_a_tetrad_file_lifts_just_its_own_ban(edge):
    def bans(text):
        known = resolve(Knowledge.from_tetrad(text), LABELS, ancestral=False)
        pairs = np.ndindex(len(LABELS), len(LABELS))
        return {LABELS[i] + LABELS[j] for i, j in pairs if i != j and known.forbids(i, j)}

    tiers = "/knowledge\naddtemporal\n1* a b\n2 c e\n3 d\n"
    text = f"{tiers}requiredirect\n{' '.join(edge)}\n"
    assert Knowledge.from_tetrad(text).required == (tuple(edge),)
    assert bans(text) == bans(tiers) - {edge} | {edge[::-1]}
