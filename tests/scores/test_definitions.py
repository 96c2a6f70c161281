"""Each score, from the rows to the deviance, against its definition in plain NumPy."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from reading_cases import READINGS, make_table
from scipy import stats

from sklearn_rcd._scores import _blocks
from sklearn_rcd._scores._multinomial import _PSEUDO_COUNT
from sklearn_rcd.ci_tests import (
    AdditiveSplines,
    AutoTest,
    FisherZ,
    GSquared,
    MixedLikelihoodRatio,
    SpearmanZ,
    scores_of,
)

FAMILIES = (2, []), (2, [0]), (2, [0, 1]), (0, [2, 3, 5]), (5, [1, 4])
NONE = np.empty(0, dtype=np.intp)


@pytest.fixture(params=["compiled", "plain"])
def _either_path(request, monkeypatch):
    if request.param == "plain":
        monkeypatch.setattr(_blocks, "load_kernel", lambda name: None)


def gain(scores, target, parents):
    """Return the deviance that the parents save, and the parameters that they add."""
    alone, fit = scores.fit(target, [], NONE), scores.fit(target, parents, NONE)
    return alone.deviance - fit.deviance, fit.n_parameters - alone.n_parameters


def least_squares_gain(Y, X):
    """Return n times the fall in the log determinant of the residuals' covariance."""
    design, centred = np.column_stack([np.ones(len(Y)), *X]), Y - Y.mean(axis=0)
    left = Y - design @ np.linalg.lstsq(design, Y)[0]
    return len(Y) * np.log(np.linalg.det(centred.T @ centred) / np.linalg.det(left.T @ left))


def features(frame):
    return [pd.get_dummies(frame[[name]], drop_first=True).to_numpy(float) for name in frame]


@pytest.mark.parametrize("test", [FisherZ(), SpearmanZ()])
def test_width_one_is_least_squares(test):
    frame = make_table("normal scores", 300)
    scores = scores_of(test.fit(frame))
    if isinstance(test, SpearmanZ):
        frame = (frame.rank() / (len(frame) + 1)).apply(stats.norm.ppf)
    blocks = features(frame)
    for y, parents in FAMILIES:
        expected = least_squares_gain(blocks[y], [blocks[x] for x in parents])
        assert gain(scores, y, parents) == pytest.approx((expected, len(parents)), abs=1e-4)


@pytest.mark.usefixtures("_either_path")
def test_labels_are_least_squares_on_indicators():
    frame = make_table("as given", 300, label=True)
    frame["band"] = pd.cut(frame.c, [-9, -1, 0, 1, 9], labels=list("wxyz")).astype(str)
    scores, blocks = scores_of(MixedLikelihoodRatio().fit(frame)), features(frame)
    for y, parents in (*FAMILIES, (0, [6]), (6, [0, 7]), (7, [1, 3, 6]), (3, [6, 7])):
        given = [blocks[x] for x in parents]
        count = blocks[y].shape[1] * sum(block.shape[1] for block in given)
        expected = least_squares_gain(blocks[y], given), count
        assert gain(scores, y, parents) == pytest.approx(expected, abs=1e-3)


@pytest.mark.usefixtures("_either_path")
def test_a_curve_enters_with_the_features_that_bic_prefers():
    frame = make_table("curves", 800)
    scores = scores_of(AdditiveSplines().fit(frame))
    blocks, n = scores.blocks(), len(frame)
    head, basis = (blocks.features(np.array([j]), blocks.widths[[j]]) for j in (5, 1))
    explained = [
        blocks.covariance[head[0], used]
        @ np.linalg.solve(blocks.covariance[np.ix_(used, used)], blocks.covariance[used, head[0]])
        for used in (basis[: k + 1] for k in range(len(basis)))
    ]
    gains = -n * np.log(1 - np.array(explained))
    best = np.argmax(gains - np.log(n) * np.arange(len(basis)))
    assert gain(scores, 5, [1]) == pytest.approx((gains[best], best + 1), abs=1e-3)
    square = least_squares_gain(frame[["f"]].to_numpy(), [frame.b, frame.b**2])
    assert gains[best] == pytest.approx(square, rel=0.05)
    line = least_squares_gain(frame[["e"]].to_numpy(), [frame.d])
    assert gain(scores, 4, [3]) == pytest.approx((line, 1), abs=1e-3)


@pytest.mark.usefixtures("_either_path")
def test_gaps_inflate_the_charge_on_the_pairs_that_have_them():
    frame = make_table("as given", 2000)
    frame.loc[400:, "e"] = np.nan
    scores = scores_of(FisherZ(missing="auto").fit(frame))
    blocks = scores.blocks()
    inflation, extra = blocks.inflation, blocks.edge_parameters
    assert inflation == pytest.approx(inflation.T)
    assert inflation[4, 3] > 2 * inflation[0, 2] >= 2
    for y, parents in FAMILIES:
        both = np.linalg.det(blocks.covariance[np.ix_([y, *parents], [y, *parents])])
        saved = np.log(np.linalg.det(blocks.covariance[np.ix_(parents, parents)]) / both)
        count = (inflation[y, parents] * (1 + extra) - extra).sum()
        expected = pytest.approx((blocks.n_effective * saved, count), abs=1e-3)
        assert gain(scores, y, parents) == expected


def cell_counts(frame, columns):
    cells = Counter(map(tuple, frame.iloc[:, columns].to_numpy().tolist()))
    return np.array(list(cells.values()))


def test_the_multinomial_score_is_the_likelihood_of_a_full_table():
    frame = make_table("categories", 200)
    scores = scores_of(GSquared().fit(frame))
    for y, parents in FAMILIES:
        joint, given = cell_counts(frame, [y, *parents]), cell_counts(frame, parents)
        deviance = 2 * (given @ np.log(given) - joint @ np.log(joint))
        expected = pytest.approx((deviance, 2 * 3 ** len(parents)), abs=1e-4)
        assert scores.fit(y, parents, NONE)[:2] == expected


def test_the_held_out_score_predicts_each_row_from_the_others():
    frame = make_table("categories", 200)
    scores = scores_of(GSquared().fit(frame)).self_charged()

    def cost(columns):
        cells = frame.iloc[:, columns].to_numpy()
        others = (cells[:, None] == cells).all(axis=2).sum(axis=1) - 1
        total = len(cells) - 1 + _PSEUDO_COUNT * 3 ** len(columns)
        return -2 * np.log((others + _PSEUDO_COUNT) / total).sum()

    for y, parents in FAMILIES:
        expected = pytest.approx((cost([y, *parents]) - cost(parents), len(parents)), abs=1e-4)
        assert scores.fit(y, parents, NONE)[:2] == expected


@pytest.mark.usefixtures("_either_path")
@pytest.mark.parametrize("is_messy", [False, True])
@pytest.mark.parametrize("kind", READINGS)
def test_every_toggle_equals_a_refit(kind, is_messy):
    frame = make_table(kind, 800, label=is_messy, gaps=0.1 * is_messy)
    weights = 1 + np.arange(800) % 3 if is_messy else None
    plain = scores_of(AutoTest().fit(frame, survey_weight=weights))
    for scores in plain, plain.self_charged():
        for y, parents in FAMILIES:
            toggles = np.setdiff1d(range(frame.shape[1]), [y])
            sets = [sorted(set(parents) ^ {x}) for x in toggles.tolist()]
            refits = np.array([scores.fit(y, given, NONE)[:2] for given in sets])
            fit = scores.fit(y, parents, toggles)
            assert np.transpose(fit[2:]) == pytest.approx(refits, abs=1e-4)
            kept = [*refits[np.isin(toggles, parents)], fit[:2]]
            assert np.transpose(scores.without_each(y, parents)) == pytest.approx(
                np.array(kept), abs=1e-4
            )
