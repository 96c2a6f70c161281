import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_rcd import ci_tests
from sklearn_rcd.ci_tests import AutoTest, BaseCITest, FisherZ, GSquared, MixedLikelihoodRatio
from sklearn_rcd.ci_tests._resolve import fit_test, fit_test_covariance, make_test
from sklearn_rcd.exceptions import DataWarning

X = np.random.default_rng(0).normal(size=(200, 3)).cumsum(axis=1)
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])
CODES = (FRAME > 0).astype(int)


@parametrize_with_checks([AutoTest(), AutoTest(missing="testwise")])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("frame", "categorical", "expected"),
    [
        (FRAME, None, FisherZ),
        (CODES, None, FisherZ),
        (CODES, "all", GSquared),
        (CODES, ["b"], MixedLikelihoodRatio),
        (FRAME > 0, None, GSquared),
        (CODES.astype("category"), None, GSquared),
        (FRAME.assign(b=np.where(CODES["b"], "yes", "no")), None, MixedLikelihoodRatio),
    ],
)
def test_column_types_choose_the_test_of_the_raw_reading(frame, categorical, expected):
    auto = AutoTest(reading="raw", categorical=categorical).fit(frame)
    direct = expected(categorical=categorical).fit(frame)
    assert type(auto.test_) is type(fit_test(auto, frame)) is expected
    assert auto.pvalue("a", "c", "b") == direct.pvalue("a", "c", "b")
    assert_array_equal(auto.transform(frame), direct.transform(frame))


@pytest.mark.parametrize("constant", [0.5, "x", True])
@pytest.mark.parametrize("frame", [FRAME, FRAME > 0])
def test_a_constant_column_does_not_change_the_choice(frame, constant):
    assert type(fit_test("auto", frame.assign(k=constant))) is type(fit_test("auto", frame))


@pytest.mark.parametrize("missing", ["testwise", "listwise"])
def test_the_chosen_test_handles_missing_values(missing):
    frame = FRAME.assign(c=FRAME["c"].mask(FRAME.index < 20))
    test = fit_test(AutoTest(missing=missing), frame)
    complete = FisherZ().fit(FRAME if missing == "testwise" else FRAME[20:])
    assert np.log(test.pvalue("a", "b")) == pytest.approx(np.log(complete.pvalue("a", "b")))


def test_the_table_is_read_once():
    with pytest.warns(DataWarning) as caught:
        fit_test("auto", FRAME.assign(b=np.where(CODES["b"], "yes", "Yes")))
    assert len(caught) == 1


def test_dask_goes_to_fisher_z():
    da = pytest.importorskip("dask.array")
    test = fit_test("auto", da.from_array(X, chunks=(50, 3)))
    assert test.pvalue(0, 2, 1) == pytest.approx(FisherZ().fit(X).pvalue(0, 2, 1))
    with pytest.raises(ValueError, match=r"categorical=.*Dask"):
        AutoTest(categorical=[0]).fit(da.from_array(X))


@pytest.mark.parametrize(
    "name",
    [
        "fisher_z",
        "spearman_z",
        "g_squared",
        "chi_squared",
        "mixed_likelihood_ratio",
        "random_fourier",
    ],
)
def test_names_give_their_tests(name):
    class_name = name.title().replace("_", "")
    assert type(make_test(name)) is type(make_test(class_name)) is getattr(ci_tests, class_name)


def test_a_given_test_is_cloned():
    given = FisherZ(missing="listwise").fit(X)
    made = make_test(given)
    assert made.get_params() == given.get_params()
    assert not hasattr(made, "n_features_in_")


class Adjusted(FisherZ):
    def pvalue(self, x, y, z=()):
        return super().pvalue(x, y, z) / 2


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("fisherz", "must be one of 'auto', 'fisher_z'"),
        (None, "must be one of"),
        (FisherZ, r"give FisherZ\(\)"),
        (BaseCITest(), "must define pvalue"),
        (Adjusted(), "Adjusted overrides pvalue"),
    ],
)
def test_what_is_no_test_is_refused(spec, message):
    with pytest.raises(ValueError, match=message):
        make_test(spec)


def test_a_covariance_serves_fisher_z_only():
    test = fit_test_covariance("auto", FRAME.cov(), len(X), None)
    assert test.pvalue("a", "c", "b") == pytest.approx(FisherZ().fit(X).pvalue(0, 2, 1))
    for name in ("GSquared", "SpearmanZ", "RandomFourier"):
        with pytest.raises(ValueError, match=f"{name} cannot work from a covariance"):
            fit_test_covariance(name, FRAME.cov(), len(X), None)
