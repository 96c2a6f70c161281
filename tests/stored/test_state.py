"""A pickle holds versioned plain data, under public names."""

import copy
import dataclasses
import importlib
import pickle
import threading
from functools import cache

import joblib
import numpy as np
import pytest
import test_stored_estimators as estimators
import test_stored_studies as studies
from sklearn.base import BaseEstimator, clone
from stored_files import loads_public

from sklearn_rcd import Marvel, OrderRefiner, _features
from sklearn_rcd._storage import _records, _versions
from sklearn_rcd._storage._legacy import _names, _stand_ins
from sklearn_rcd.ci_tests import AutoTest, BaseCITest, FisherZ, SpearmanZ
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.metrics import make_graph_scorer
from sklearn_rcd.model_selection import SyntheticGridSearch
from sklearn_rcd.time_series import LaggedDiscovery

KEY = "__sklearn_rcd__"
X = np.random.default_rng(0).normal(size=(300, 4)).cumsum(axis=1)
pytestmark = studies.pytestmark


def again(value):
    return loads_public(pickle.dumps(value))


@cache
def every_kind():
    """Return fits, each with a function that asks it everything."""
    fits = [(m, lambda m, X=X: estimators.answers(m, X)) for m, X in estimators.fitted_cases()]
    fits += [
        (m, lambda m, X=X: estimators.corner_answers(m, X))
        for m, X in estimators.corner_cases()
        if not callable(m)
    ]
    for name, model in studies.unfitted_models().items():
        frame = studies.make_frame(name, studies.make_columns(name))
        model = studies.fit(model, name, frame)
        fits.append((model, lambda m, X=frame: repr(studies.answers(m, X))))
    return fits


def estimators_within(value):
    if isinstance(value, BaseEstimator):
        yield value
        for attribute in vars(value).values():
            yield from estimators_within(attribute)


def test_every_kind_of_estimator_opens_without_private_names_and_answers_exactly_alike():
    seen = set()
    for model, ask in every_kind():
        assert ask(again(model)) == ask(model), model
        assert again(clone(model)).get_params().keys() == model.get_params().keys()
        seen.update(type(part) for part in estimators_within(model))
    packages = (
        "",
        ".ci_tests",
        ".ensemble",
        ".feature_selection",
        ".model_selection",
        ".time_series",
    )
    for module in (importlib.import_module(f"sklearn_rcd{name}") for name in packages):
        for public in map(vars(module).get, module.__all__):
            assert public in {*seen, BaseCITest} or not issubclass(public, BaseEstimator)


def test_every_private_attribute_is_in_the_schema():
    """One that is not would be stored under its present name, and so could never be renamed."""
    for model, _ in every_kind():
        for part in estimators_within(model):
            assert [name for name in part.__getstate__() if name.startswith("_")] == [KEY], part


def test_every_field_of_a_stored_class_is_in_the_schema():
    left_out = {"table": 1, "form": len(_features.Form._fields) - 1}
    for kind, (live_class, write, _) in _records.LAYOUTS.items():
        fields = getattr(live_class, "_fields", ())
        if dataclasses.is_dataclass(live_class):
            fields = [field.name for field in dataclasses.fields(live_class)]
        if fields:
            written = write(type("Blank", (), dict.fromkeys(fields)))
            assert len(written) + left_out.get(kind, 0) == len(fields), kind


def test_skops_stores_every_kind():
    io = pytest.importorskip("skops.io")
    # The other fits hold a user's function or class, or differ only in their numbers.
    for model, ask in [*every_kind()[:25], *every_kind()[-15:]]:
        stored = io.dumps(model)
        named = io.get_untrusted_types(data=stored)
        assert not [name for name in named if name.startswith("sklearn_rcd") and "._" in name]
        assert ask(io.loads(stored, trusted=named)) == ask(model), model


def test_a_fit_answers_from_read_only_memory(tmp_path):
    for slot, (model, ask) in enumerate(every_kind()[-35:-15]):
        joblib.dump(model, path := tmp_path / f"{slot}.joblib")
        assert ask(joblib.load(path, mmap_mode="r")) == ask(model), model


def test_no_live_class_has_a_private_path_of_an_old_pickle():
    inert = _stand_ins.StandIn, _stand_ins.LaggedLabel, _stand_ins.RankedMixed
    for table in _names._OF_0_1_0, _names._OF_0_2_0, _names._OF_0_3_0:
        for path, names in table.items():
            module = importlib.import_module(f"sklearn_rcd.{path}")
            for found in map(vars(module).get, names.split()):
                assert "._" not in found.__module__ or issubclass(found, inert), found


@pytest.mark.parametrize("model", [Marvel(), Marvel().fit(X), FisherZ().fit(X)], ids=repr)
def test_a_later_version_is_refused(model, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_versions, "VERSION", _versions.VERSION + 1)
        stored = pickle.dumps(model)
    with pytest.raises(ValueError, match=r"newer sklearn-rcd.*Upgrade"):
        pickle.loads(stored)


@pytest.mark.parametrize("known", [b"normal_scores", b"margins", b"knots", b"statistics"])
def test_an_unknown_reading_record_or_field_is_refused(known):
    stored = pickle.dumps(SpearmanZ().fit(X)).replace(known, known.upper())
    with pytest.raises(ValueError, match=f"newer sklearn-rcd.*{known.upper().decode()}"):
        pickle.loads(stored)


def test_migrations_run_in_order_on_old_states_only(monkeypatch):
    def relabel(suffix):
        return lambda old: old | {"labels": tuple(f"{name}{suffix}" for name in old["labels"])}

    stored, version = pickle.dumps(FisherZ().fit(X)), _versions.VERSION
    steps = {(version, "schema"): relabel("a"), (version + 1, "schema"): relabel("b")}
    monkeypatch.setattr(_versions, "VERSION", version + 2)
    monkeypatch.setattr(_versions, "MIGRATIONS", _versions.MIGRATIONS | steps)
    assert again(pickle.loads(stored)).pvalue("0ab", "2ab") == FisherZ().fit(X).pvalue(0, 2)


def test_a_reading_is_stored_apart_from_its_wording():
    stored = pickle.dumps(SpearmanZ().fit(X))
    assert _features.NORMAL_SCORES.name.encode() not in stored


def test_what_a_fit_hands_out_can_be_stored_alone():
    model, lagged = OrderRefiner().fit(np.exp(X)), LaggedDiscovery(max_lag=1).fit(X[:, :2] % 1)
    assert dict(again(model.sepsets_)) == dict(model.sepsets_) != {}
    assert again(model.ci_test_.reading) == model.ci_test_.reading
    for nodes in again(lagged.graph_).nodes, again(lagged.graph_.nodes):
        assert [(node.name, node.lag) for node in nodes] == list(lagged.graph_.nodes)
    assert again(make_graph_scorer(model.graph_, "shd"))(model) == 0
    assert again(SyntheticGridSearch(Marvel(), {}, simulator=make_sem)).simulator is make_sem


def test_a_loaded_fit_shares_what_the_fit_shared():
    model = again(OrderRefiner().fit(X))
    assert model.ci_test_ is model.estimator_.ci_test_
    assert model.sepsets_._graph is model.graph_


@pytest.mark.parametrize("twin_of", [again, copy.copy, copy.deepcopy])
def test_a_users_own_attributes_stay_as_they_are(twin_of):
    model, loop = AutoTest().fit(X), []
    loop.append(loop)
    own = {"_statistics": 1, "note": {(0, 1): 2}, "odd_": {"__record__": "table", 3: {4}}}
    vars(model).update(own, loop_=loop, itself_=[model])
    twin = twin_of(model)
    assert {name: vars(twin)[name] for name in own} == own
    assert twin.loop_[0] is twin.loop_
    assert twin.itself_[0] is (model if twin_of is copy.copy else twin)


class Locked(FisherZ):
    def __getstate__(self):
        state = super().__getstate__()
        del state["_lock"]
        return state

    def __setstate__(self, state):
        self.__dict__.update(state, _lock=threading.Lock())


class Bypassing(FisherZ):
    def __getstate__(self):
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state):
        super().__setstate__(state)
        self._lock = threading.Lock()


@pytest.mark.parametrize("subclass", [Locked, Bypassing])
def test_a_subclass_may_have_its_own_hooks(subclass):
    test = subclass().fit(X)
    test._lock = threading.Lock()
    twin = pickle.loads(pickle.dumps(test))
    assert twin.pvalue(0, 2, [1]) == test.pvalue(0, 2, [1])
    assert not twin._lock.locked()
