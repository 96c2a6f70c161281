"""The compiled fit of a family across groups, beside the one in plain Python."""

import numpy as np
import pytest

from sklearn_rcd._scores import ChangeScores, _changes
from sklearn_rcd._statistics import GroupMoments

N_COLUMNS = 10


def both_scores(seed, sizes, monkeypatch):
    """Each column follows those before it, and is shifted, scaled or cut in some groups."""
    rng, shape = np.random.default_rng(seed), (N_COLUMNS, len(sizes))
    is_shifted, is_scaled, is_cut = rng.random((3, *shape)) < 0.2
    shifts, scales = is_shifted * rng.normal(size=shape) * 5, 1 + 2 * is_scaled
    groups = np.repeat(np.arange(len(sizes)), sizes)
    X = rng.normal(size=(N_COLUMNS, len(groups))) * scales[:, groups] + shifts[:, groups]
    for j in range(1, N_COLUMNS):
        X[j] += rng.uniform(-0.6, 0.6, j) @ X[:j] * ~is_cut[j, groups]
    parts = [X[:, groups == k] for k in range(len(sizes))]
    moments = GroupMoments(
        np.arange(len(sizes)),
        np.array(sizes, dtype=float),
        np.column_stack([part.mean(axis=1) for part in parts]),
        np.dstack([np.cov(part, bias=True) for part in parts]),
        np.arange(N_COLUMNS),
    )
    is_set = is_cut & (rng.random(shape) < 0.5)
    compiled = ChangeScores(moments, is_set)
    monkeypatch.setattr(_changes, "load_kernel", lambda name: None)
    return compiled, ChangeScores(moments, is_set)


def families(seed):
    rng = np.random.default_rng(seed)
    for _ in range(60):
        target, *parents = rng.permutation(N_COLUMNS)[: rng.integers(1, N_COLUMNS + 1)].tolist()
        yield target, sorted(parents)


@pytest.mark.parametrize("sizes", [[300, 200], [200, 90, 150, 60, 400], [40] * 12, [15, 5] * 20])
@pytest.mark.parametrize("seed", range(3))
def test_both_give_the_same_mechanism(seed, sizes, monkeypatch):
    compiled, plain = both_scores(seed, sizes, monkeypatch)
    for target, parents in families(seed):
        found, expected = (each.mechanism(target, frozenset(parents)) for each in (compiled, plain))
        for one, other in zip(found, expected, strict=True):
            assert one == pytest.approx(other, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_shortlist_holds_the_parent_that_is_best_dropped(seed, monkeypatch):
    compiled, plain = both_scores(seed, [200, 90, 150, 60], monkeypatch)
    n_missed = 0
    for family in families(seed):
        (found, counts), (expected, true) = (s.without_each(*family) for s in (compiled, plain))
        assert (counts, found.pop()) == (true, pytest.approx(expected.pop()))
        n_missed += min(found, default=0) != pytest.approx(min(expected, default=0))
    assert n_missed <= 2
