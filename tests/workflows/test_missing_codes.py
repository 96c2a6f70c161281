"""Codes for missing values: a declared code must act just as NaN does, everywhere."""

import ast
import io
import pickle
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_rcd import Knowledge, Marvel, OrderRefiner
from sklearn_rcd.ci_tests import AutoTest
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.feature_selection import MarkovBoundarySelector
from sklearn_rcd.inspection import check_graph, total_effect
from sklearn_rcd.model_selection import SyntheticGridSearch
from sklearn_rcd.time_series import LaggedDiscovery

CODES = {"b": [7.5], "kind": ["?"]}
TIERS = Knowledge(tiers=[["kind", "a"], ["b"], ["c"]])
about_gaps = pytest.mark.filterwarnings("ignore:.* of the .* rows")


@pytest.fixture(params=range(2))
def rng(request):
    return np.random.default_rng(request.param)


def chain(rng, n=600):
    return pd.DataFrame(rng.normal(size=(n, 3)).cumsum(axis=1), columns=list("abc"))


def coded_and_blank(rng):
    X = chain(rng).assign(kind=rng.choice(["x", "y", "z", "?"], 600))
    X["c"] += X.kind == "x"
    X.loc[30:79, "b"] = 7.5
    return X, X.mask(X.isin([7.5, "?"]))


def learner(codes="auto", **options):
    return OrderRefiner(ci_test=AutoTest(missing_values=codes, **options), knowledge=TIERS)


@about_gaps
@pytest.mark.parametrize("options", [{}, {"reading": "raw"}, {"missing": "testwise"}])
def test_a_declared_code_acts_as_nan(rng, options):
    (X, blank), (new, new_blank) = coded_and_blank(rng), coded_and_blank(rng)
    before = X.copy()
    model = pickle.loads(pickle.dumps(learner(CODES, **options).fit(X)))
    plain = learner(**options).fit(blank)
    assert X.equals(before)
    assert model.graph_ == plain.graph_
    assert model.ci_test_.pvalue("a", "c", ["b"]) == pytest.approx(
        plain.ci_test_.pvalue("a", "c", ["b"])
    )
    assert model.score(new) == pytest.approx(plain.score(new_blank))
    assert_allclose(model.predict_column(new, "c"), plain.predict_column(new_blank, "c"))
    assert_allclose(model.ci_test_.transform(new), plain.ci_test_.transform(new_blank))
    for inspect in check_graph, lambda m, rows: total_effect(m, rows, "b", "c"):
        pd.testing.assert_frame_equal(inspect(model, new), inspect(plain, new_blank))
    assert "7.5 declared as missing" in model.column_table()["note"][1]


def test_meta_estimators_follow_a_declaration(rng):
    X, blank = coded_and_blank(rng)
    pairs = (AutoTest(missing_values=CODES), X), (AutoTest(), blank)
    # Read as a number, the code keeps b from separating a and c.
    for codes, is_linked in (CODES, False), ({"kind": ["?"]}, True):
        test = AutoTest(reading="raw", missing_values=codes)
        stable = BootstrapDiscovery(Marvel(ci_test=test), n_resamples=9, random_state=0).fit(X)
        assert bool(stable.adjacency_[0, 2] or stable.adjacency_[2, 0]) == is_linked
    found, expected = (
        MarkovBoundarySelector(ci_test=test).fit(rows.drop(columns="c"), rows.c)
        for test, rows in ((AutoTest(missing_values={"b": 7.5, "kind": "?"}), X), pairs[1])
    )
    assert_array_equal(found.support_, expected.support_)
    found, expected = (
        SyntheticGridSearch(Marvel(ci_test=test), {"alpha": [0.01]}, random_state=0).fit(rows)
        for test, rows in pairs
    )
    assert found.best_score_ == pytest.approx(expected.best_score_)


@pytest.mark.parametrize("reading", ["auto", "raw"])
def test_series_follow_a_declaration(rng, reading):
    X = chain(rng)
    X.loc[[5, 300, 599], "b"] = 0.5
    found, expected = (
        LaggedDiscovery(OrderRefiner(ci_test=AutoTest(reading=reading, missing_values=codes)))
        .fit(rows)
        .forecast(rows)
        for codes, rows in (({"b": [0.5]}, X), ({}, X.replace(0.5, np.nan)))
    )
    assert_allclose(found, expected)


def test_codes_in_single_precision_by_position_and_among_categories(rng):
    X = chain(rng).assign(d=rng.integers(12, size=600)).to_numpy(np.float32)
    X[:20, 0], X[20:60, 3] = 0.1, 99
    blank = np.where(np.isin(X, np.float32([0.1, 99])), np.nan, X)
    test = AutoTest(categorical=[3], missing_values={0: [0.1], 3: [99]}).fit(X)
    assert test.pvalue(0, 3) == pytest.approx(AutoTest(categorical=[3]).fit(blank).pvalue(0, 3))


def test_an_empty_declaration_keeps_every_value(rng):
    X = chain(rng).assign(kind=rng.choice(["x", "y"], 600))
    X.loc[:29, "b"] = -999
    model = learner({}).fit(X)
    for fitted in model, clone(model).set_params(ci_test=model.ci_test_).fit(X):
        assert total_effect(fitted, X, "a", "b")["n_rows"][0] == len(X)


def trial(rng, n=4000):
    treated = rng.integers(2, size=n)
    is_idle = rng.random(n) < np.where(treated, 0.02, 0.14)
    return pd.DataFrame({"job": treated, "wage": np.where(is_idle, 0, rng.normal(3000, 400, n))})


def test_zeros_are_named_and_stay_in_an_effect(rng):
    X = trial(rng)
    expected = X.groupby("job").wage.mean().diff()[1]
    with pytest.warns(DataWarning, match="0 stands apart .* 'wage'.* kept as a number"):
        model = OrderRefiner(knowledge=Knowledge(tiers=[["job"], ["wage"]])).fit(X)
    assert total_effect(model, X, "job", "wage")["estimate"][0] == pytest.approx(expected, rel=0.01)
    with pytest.warns(DataWarning, match="kept as a number"):
        found = total_effect(nx.DiGraph([("job", "wage")]), X, "job", "wage")
    assert found["estimate"][0] == pytest.approx(expected, rel=0.01)


def test_both_lines_of_the_warning_work(rng):
    X = trial(rng).assign(age=rng.normal(40, 5, 4000))
    X.loc[:29, "age"] = -999
    with pytest.warns(DataWarning, match="-999 .* read as missing.* 0 .* kept") as caught:
        default = OrderRefiner().fit(X)
    (message,) = (str(warning.message) for warning in caught)
    _, declares, keeps = map(ast.literal_eval, re.findall(r"missing_values=({.*?})", message))
    blank = OrderRefiner().fit(X.assign(wage=X.wage.mask(X.wage == 0)).replace(-999, np.nan))
    for codes, expected in (declares, blank), (keeps, default):
        model = OrderRefiner(ci_test=AutoTest(missing_values=codes)).fit(X)
        assert model.ci_test_.pvalue(1, 2) == pytest.approx(expected.ci_test_.pvalue(1, 2))


@pytest.mark.parametrize("level", [0, -99])
def test_a_value_that_an_experiment_set_is_no_code(rng, level):
    condition = np.repeat(["control", "knockout"], [1400, 100])
    gene = np.where(condition == "knockout", level, 12 + rng.normal(size=1500))
    X = pd.DataFrame({"gene": gene, "protein": gene + rng.normal(size=1500)})
    model = OrderRefiner().fit(X, groups=condition, interventions={"knockout": ["gene"]})
    assert not model.column_table()["note"].str.contains("missing|code").any()


def test_later_batches_lose_their_codes_too(rng):
    X, more = chain(rng), chain(rng)
    more.loc[:9, "a"] = -1
    test = AutoTest(missing="listwise", missing_values={"a": [-1]}).fit(X).test_
    assert test.partial_fit(more).n_samples_ == 1190


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"missing_values": [-999]}, "missing_values must be 'auto', or a mapping"),
        ({"missing_values": {"z": [0]}}, "missing_values names the unknown column 'z'"),
        ({"missing_values": {"a": ["-9"]}}, "'-9' for column 'a', which holds numbers"),
        ({"missing_values": {"a": [[1]]}}, "numbers or strings for column 'a'"),
        ({"missing_values": {"one": [1]}}, "Every value is missing .* 'one'"),
        ({"missing_values": {"a": [3]}, "missing": "raise"}, "missing values .* 'a'"),
    ],
)
def test_bad_declarations(rng, options, message):
    X = chain(rng).assign(one=1)
    X.loc[0, "a"] = 3
    with pytest.raises(ValueError, match=message):
        OrderRefiner(ci_test=AutoTest(**options)).fit(X)


def test_a_declaration_needs_rows_and_plain_positions(rng):
    model, X = Marvel(ci_test=AutoTest(missing_values={1: [0]})), chain(rng)
    with pytest.raises(ValueError, match="needs the samples"):
        model.fit_covariance(X.cov(), 600)
    with pytest.raises(ValueError, match="positions that missing_values gives"):
        model.fit(X.assign(a=np.arange(600) % 3), groups="a")


@pytest.mark.parametrize("title", ["River report,,\n", "River report\n"])
def test_a_title_above_the_header_is_named(rng, title):
    text = title + chain(rng).round(2).to_csv(index=False)
    with pytest.raises(ValueError, match=r"looks like a header.* skiprows="):
        OrderRefiner().fit(pd.read_csv(io.StringIO(text)))
    assert OrderRefiner().fit(pd.read_csv(io.StringIO(text), skiprows=1)).graph_.n_edges == 2


def test_units_of_uneven_size_are_noticed_in_shuffled_rows(rng):
    person = np.repeat(np.arange(60), rng.geometric(1 / 12, 60) + 1)
    values = rng.normal(size=(len(person), 4)) + 2 * rng.normal(size=(60, 4))[person]
    X = pd.DataFrame(values, columns=list("abcd")).assign(person=person)
    with pytest.warns(DataWarning) as caught:
        OrderRefiner().fit(X.sample(frac=1, random_state=rng))
    assert any("groups='person'" in str(warning.message) for warning in caught)
