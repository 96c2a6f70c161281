"""The ROL estimators on samples: parameters, accuracy and scikit-learn's conventions."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_rcd import ROLHillClimb, ROLPolicyGradient, ROLValueIteration, RSLDiamondFree
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.exceptions import DataWarning, IncompleteSearchWarning
from sklearn_rcd.metrics import skeleton_f1

MODELS = [
    ROLHillClimb(),
    ROLHillClimb(init="random", random_state=0),
    ROLValueIteration(),
    ROLPolicyGradient(n_episodes=20, random_state=0),
]


@pytest.fixture(scope="module")
def chain():
    pd = pytest.importorskip("pandas")
    values = np.random.default_rng(0).normal(size=(2000, 4)).cumsum(axis=1)
    return pd.DataFrame(values, columns=list("abcd"))


@pytest.mark.filterwarnings("ignore::sklearn_rcd.exceptions.DataWarning")
def too_wide(estimator):
    if not isinstance(estimator, ROLValueIteration):
        return {}
    checks = [f"check_sample_weight_equivalence_on_{kind}_data" for kind in ("dense", "sparse")]
    return dict.fromkeys(checks, "It links 30 columns, which is refused.")


@parametrize_with_checks(
    [ROLHillClimb(), ROLValueIteration(), ROLPolicyGradient(n_episodes=16)],
    expected_failed_checks=too_wide,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_climb_is_as_accurate_as_its_start():
    sem = make_sem(5000, 200, mean_degree=3, random_state=0)
    climbed, start = (model.fit(sem.data).graph_ for model in (ROLHillClimb(), RSLDiamondFree()))
    assert skeleton_f1(sem.graph, climbed) >= skeleton_f1(sem.graph, start) - 0.01


@pytest.mark.parametrize("model", MODELS)
def test_permuting_columns_permutes_the_result(model):
    X = make_sem(500, 9, mean_degree=3, n_latent=1, random_state=1).data
    shuffle = np.random.default_rng(0).permutation(X.shape[1])
    plain, shuffled = clone(model).fit(X), clone(model).fit(X[:, shuffle])
    assert_array_equal(shuffled.graph_.to_marks(), plain.graph_.to_marks()[shuffle][:, shuffle])
    assert_array_equal(shuffle[shuffled.removal_order_], plain.removal_order_)


@pytest.mark.parametrize("init", [["b", "c", "a", "d"], (1, "c", 0, "d"), np.array([1, 2, 0, 3])])
def test_given_order(chain, init):
    unmoved = ROLHillClimb(init=init, max_iter=0).fit(chain)
    assert unmoved.removal_order_.tolist() == [1, 2, 0, 3]
    climbed = ROLHillClimb(init=init).fit(chain)
    assert (unmoved.cost_, climbed.initial_cost_, climbed.cost_) == (5, 5, 3)


@pytest.mark.parametrize("init", [list("bkcad"), list("bcad")])
def test_given_order_skips_redundant_columns(chain, init):
    with pytest.warns(DataWarning, match="'k'"):
        model = ROLHillClimb(init=init, max_iter=0).fit(chain.assign(k=1.0))
    assert model.removal_order_.tolist() == [4, 1, 2, 0, 3]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (ROLHillClimb(init="best"), "init must be 'rsl', 'random' or"),
        (ROLHillClimb(init=None), "init must be 'rsl', 'random' or"),
        (ROLHillClimb(init={0, 1, 2, 3}), "init must be 'rsl', 'random' or"),
        (ROLHillClimb(init=[0, 1, 2]), "leaves out .*'d'"),
        (ROLHillClimb(init=[0, 1, 2, 3, "a"]), "repeats .*'a'"),
        (ROLHillClimb(init=[0, 1, 2, 4]), "init gives column position 4"),
        (ROLHillClimb(init=list("abcz")), "unknown column 'z'"),
        (ROLHillClimb(max_iter=-1), "max_iter"),
        (ROLHillClimb(max_swap=0), "max_swap"),
        (ROLHillClimb(random_state="x"), "random_state"),
        (ROLPolicyGradient(n_episodes=0), "n_episodes"),
        (ROLPolicyGradient(learning_rate=np.nan), "learning_rate"),
    ],
)
def test_bad_parameters(chain, model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(chain)


def test_value_iteration_refuses_a_large_table():
    with pytest.raises(ValueError, match="Use ROLHillClimb"):
        ROLValueIteration().fit(load_breast_cancer().data)


@pytest.mark.parametrize("model", MODELS)
def test_no_time_at_all(chain, model):
    with pytest.warns(IncompleteSearchWarning, match="max_time"):
        fitted = clone(model).set_params(max_time=0).fit(chain)
    assert not fitted.complete_
    assert fitted.cost_ == fitted.graph_.n_edges


@pytest.mark.parametrize("model", MODELS)
def test_verbose_shows_the_search(chain, model, capsys):
    clone(model).set_params(verbose=True).fit(chain)
    assert "search: 100%" in capsys.readouterr().err
