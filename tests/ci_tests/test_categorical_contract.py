"""What every test that takes categorical columns must do."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_rcd.ci_tests import (
    UNTESTABLE,
    ChiSquared,
    GSquared,
    MixedLikelihoodRatio,
    RandomFourier,
    facts_of,
    queries_of,
    scores_of,
)

CLASSES = [GSquared, ChiSquared, MixedLikelihoodRatio, RandomFourier]
QUERIES = [("a", "b", []), ("a", "c", ["b"]), ("d", "a", ["b", "c"]), ("d", "b", ["c"])]
every_test = pytest.mark.parametrize("test_class", CLASSES)


def make_frame():
    rng = np.random.default_rng(0)
    shared = rng.normal(size=400)
    columns = {}
    for name, n_levels in zip("abcd", [3, 4, 2, 8], strict=True):
        codes = np.digitize(shared + 2 * rng.normal(size=400), np.linspace(-1, 3, n_levels - 1))
        columns[name] = np.array(list("stuvwxyz"))[codes]
    return pd.DataFrame(columns)


def relabel(column):
    return column.map(dict(zip("stuvwxyz", "qcmakepb", strict=True)))


def broken_checks(test):
    if not isinstance(test, GSquared | ChiSquared):
        return {}
    checks = [f"check_sample_weight_equivalence_on_{kind}_data" for kind in ("dense", "sparse")]
    broken = dict.fromkeys(checks, "It gives fractions for categories.")
    if sklearn.__version__.startswith("1.6."):
        reason = "The check crashes before fit: it centres its own integer data in place."
        broken["check_positive_only_tag_during_fit"] = reason
    elif tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 10):
        broken["check_positive_only_tag_during_fit"] = (
            "Its centring turns the codes into fractions."
        )
    return broken


@parametrize_with_checks(
    [test_class() for test_class in CLASSES], expected_failed_checks=broken_checks
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("test_class", [GSquared, ChiSquared])
def test_codes_may_be_negative(test_class):
    codes = np.random.default_rng(0).integers(3, size=(200, 2))
    assert test_class().fit(codes - 5).pvalue(0, 1) == test_class().fit(codes).pvalue(0, 1)


@every_test
def test_order_and_names_do_not_matter(test_class):
    frame = make_frame()
    test = test_class().fit(frame)
    other = test_class().fit(frame.apply(relabel).iloc[::-1, ::-1])
    swapped = [(y, x, z[::-1]) for x, y, z in QUERIES]
    np.testing.assert_allclose(other.pvalues(swapped), test.pvalues(QUERIES), rtol=1e-6)
    tie_breakers = facts_of(test).tie_breakers(np.arange(4))
    np.testing.assert_allclose(facts_of(other).tie_breakers(np.arange(4))[::-1], tie_breakers)
    assert len(set(tie_breakers)) == 4


@every_test
def test_queries_change_no_state(test_class):
    test = test_class().fit(make_frame())
    before = pickle.dumps(test)
    pvalues = test.pvalues(QUERIES)
    queries_of(test).strongest_additions(np.array([[0, 1]]), np.ones(4, dtype=bool))
    queries_of(test).drop_each(np.array([[0, 1, 2]]))
    facts_of(test).tie_breakers(np.arange(4))
    if scores_of(test):
        scores_of(test).fit(0, [1], np.array([1, 2]))
    assert pickle.dumps(test) == before
    assert pickle.loads(before).pvalues(QUERIES).tolist() == pvalues.tolist()


@pytest.mark.parametrize("test_class", [MixedLikelihoodRatio, RandomFourier])
@pytest.mark.parametrize(("scale", "offset"), [(1, 1e9), (1e150, 0), (1e-150, 0)])
def test_units_do_not_matter(test_class, scale, offset):
    frame = make_frame()
    frame["a"], frame["b"] = np.random.default_rng(1).normal(size=(2, 400))
    expected = test_class().fit(frame).pvalues(QUERIES)
    frame[["a", "b"]] = frame[["a", "b"]] * scale + offset
    test = test_class().fit(frame)
    np.testing.assert_allclose(test.pvalues(QUERIES), expected, rtol=1e-4)
    assert facts_of(test).redundancies() == []


@every_test
@pytest.mark.parametrize("has_gaps", [False, True])
def test_redundant_columns_are_found_with_their_sources(test_class, has_gaps):
    frame = make_frame()
    frame["constant"] = "k"
    frame["copy"] = relabel(frame["b"])
    for level in "stu":
        frame[f"is_{level}"] = frame["a"] == level
    frame["both"] = frame["is_s"] & (frame["c"] == "s")
    frame["i"], frame["j"] = np.random.default_rng(1).choice([0, 1, 5], size=(2, 400))
    frame["sum"] = frame["i"] + frame["j"]
    frame["number"] = frame["d"].map(ord) ** 2
    if has_gaps:
        frame.loc[::7, "b"] = frame.loc[::5, "copy"] = frame.loc[::9, "i"] = None
    names = frame.columns
    redundancies = facts_of(test_class(missing="testwise").fit(frame)).redundancies()
    assert [(names[column], *names[list(sources)]) for column, sources in redundancies] == [
        ("constant",),
        ("copy", "b"),
        ("is_u", "is_s", "is_t"),
        ("sum", "i", "j"),
        ("number", "d"),
    ]


@pytest.mark.parametrize("name", ["alarm", "child", "insurance", "win95pts"])
def test_benchmark_networks_lose_only_their_exact_copies(reference_data, name):
    X = np.loadtxt(reference_data / "discrete" / f"{name}.txt.gz", skiprows=1)
    copies = pd.Series([pd.factorize(column)[0].tobytes() for column in X.T]).duplicated()
    found = [column for column, _ in facts_of(GSquared().fit(X)).redundancies()]
    assert found == np.flatnonzero(copies).tolist()


@every_test
@settings(max_examples=30)
@given(
    X=arrays(
        float,
        st.tuples(st.integers(3, 45), st.just(4)),
        elements=st.sampled_from([0, 1, 2, np.nan]),
    ),
    categorical=st.sampled_from([None, [0, 2], "all"]),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_degenerate_tables_never_give_nan(test_class, X, categorical):
    X = np.vstack([X, np.zeros(4)])
    test = test_class(categorical=categorical, missing="testwise").fit(X)
    everything = np.arange(4)
    for log_pvalues in (
        queries_of(test).scan(0, everything[:0], everything[1:]),
        queries_of(test).scan(3, everything[:1], everything[1:3]),
        queries_of(test).pairs_given_rest(everything[None]),
    ):
        assert (np.isfinite(log_pvalues) & ((log_pvalues <= 0) | (log_pvalues == UNTESTABLE))).all()
    assert np.isfinite(facts_of(test).tie_breakers(everything)).all()
    assert all(
        max(sources, default=-1) < column for column, sources in facts_of(test).redundancies()
    )
