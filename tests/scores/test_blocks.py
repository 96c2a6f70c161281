"""The compiled Gaussian score over blocks, against its definition in plain NumPy."""

import pickle
from dataclasses import replace
from random import Random

import numpy as np
import pytest

from sklearn_rcd._scores import Blocks, LocalFit, LocalScores, _blocks
from sklearn_rcd.algorithms import Monitor, Objective, Penalty, best_dag
from sklearn_rcd.algorithms._refine import _compiled_search

PER_PARAMETER, PER_SIZE = 5.0, np.cumsum([0, *(4 / np.arange(1, 12))]).tolist()


def random_blocks(seed, kinds=((1, 1), (3, 3), (1, 5), (2, 4)), size=8, **options):
    rng = np.random.default_rng(seed)
    heads, widths = np.array(kinds)[rng.integers(len(kinds), size=size)].T
    total, n_rows = widths.sum(), 400
    links = rng.normal(size=(total, total)) * (rng.random((total, total)) < 3 / total)
    rows = rng.normal(size=(n_rows, total)) @ (np.eye(total) + np.triu(links, 1))
    inflation = np.triu(rng.choice([0, 0.5, 4, np.inf], (size, size), p=[0.5, 0.2, 0.2, 0.1]), 1)
    inflation = 1 + inflation + inflation.T if seed % 2 else None
    return Blocks(np.corrcoef(rows.T), heads, widths, n_rows, 1.3, inflation, 0.7, **options)


def inflation(blocks, y, x):
    return 1 if blocks.inflation is None else blocks.inflation[y, x]


def deviance(blocks, y, counts):
    starts = np.cumsum([0, *blocks.widths])
    given = [starts[x] + i for x, k in counts.items() for i in range(k)]
    both = [*given, *range(starts[y], starts[y] + blocks.heads[y])]
    joint, alone = (np.linalg.slogdet(blocks.covariance[np.ix_(f, f)])[1] for f in (both, given))
    return blocks.n_effective * (joint - alone)


def used(blocks, y, parents):
    full = {x: blocks.widths[x] for x in parents}
    if 2 * sum(full.values()) > blocks.n_effective:
        return {x: blocks.heads[x] for x in parents}
    charge = blocks.parameter_weight * np.log(blocks.n_effective) * blocks.heads[y]
    return {
        x: min(
            range(blocks.heads[x], blocks.widths[x] + 1),
            key=lambda k: deviance(blocks, y, full | {x: k}) + inflation(blocks, y, x) * charge * k,
        )
        for x in parents
    }


def n_parameters(blocks, y, counts):
    weight, edge = blocks.parameter_weight * blocks.heads[y], blocks.edge_parameters
    return sum(inflation(blocks, y, x) * (weight * k + edge) - edge for x, k in counts.items())


def cost(blocks, y, counts, per_parameter=PER_PARAMETER):
    penalty = per_parameter * n_parameters(blocks, y, counts) + PER_SIZE[len(counts)]
    return deviance(blocks, y, counts) + penalty


def without(counts, dropped):
    return {x: k for x, k in counts.items() if x != dropped}


def credit(target, parents, widths):
    return float(sum((target + 2 * x + k) % 4 for x, k in zip(parents, widths, strict=True)))


@pytest.mark.parametrize("seed", range(12))
def test_a_family_has_the_deviance_and_the_widths_of_the_definition(seed):
    blocks, rng = random_blocks(seed), np.random.default_rng(seed)
    if seed % 3 == 0:
        blocks = replace(blocks, n_effective=25.5)
    for size in range(8):
        y, *parents = rng.permutation(8)[: size + 1].tolist()
        counts = used(blocks, y, parents)
        expected = pytest.approx(deviance(blocks, y, counts), abs=1e-3), list(counts.values())
        assert blocks.family(y, parents) == expected
    assert pickle.loads(pickle.dumps(blocks)).family(y, parents) == expected


@pytest.mark.parametrize("kinds", [[(1, 1)], [(1, 1), (1, 1), (3, 3)], [(1, 1), (1, 5), (2, 4)]])
@pytest.mark.parametrize("seed", range(6))
def test_pruning_and_additions_follow_the_cost(seed, kinds):
    blocks, most = random_blocks(seed, kinds, credit=credit), 2 if seed > 3 else 8
    fits = blocks.families(PER_PARAMETER, PER_SIZE, most)
    for y in range(8):
        kept, found, helpful = fits.fit(y, set(range(8)) - {y, (y + 1) % 8})
        counts = used(blocks, y, kept)
        plain = cost(blocks, y, counts)
        assert len(kept) <= most
        assert found == pytest.approx(plain - credit(y, kept, counts.values()), abs=1e-3)
        assert all(cost(blocks, y, without(counts, x)) > plain for x in kept)
        for x in set(range(8)) - {y, *kept}:
            options = [counts | {x: k} for k in range(blocks.heads[x], blocks.widths[x] + 1)]
            best = min(options, key=lambda option: cost(blocks, y, option, np.log(400)))
            assert (x in helpful) == (cost(blocks, y, best) < plain)


@pytest.mark.parametrize("seed", range(4))
def test_no_single_change_improves_a_boundary(seed):
    blocks = random_blocks(seed, [(1, 1), (3, 3)], credit=lambda *_: pytest.fail("It was asked."))
    for y, members in enumerate(blocks.select_boundaries(PER_SIZE)):
        sets = [members, *({*members} ^ {x} for x in range(8) if x != y)]
        assert np.argmin([cost(blocks, y, used(blocks, y, s), np.log(400)) for s in sets]) == 0


def test_a_boundary_has_at_most_16_members():
    ones = np.ones(20, dtype=int)
    boundaries = Blocks((1 + np.eye(20)) / 2, ones, ones, 1e9).select_boundaries([0.0] * 22)
    assert set(map(len, boundaries)) == {16}


def test_nested_and_constant_labels_cost_what_their_rank_gives():
    rng = np.random.default_rng(0)
    fine = rng.integers(6, size=500)
    y = fine % 2 + fine // 2 + rng.normal(size=500)
    features = [y, *(fine == k for k in range(1, 6)), *(fine // 2 == k for k in (1, 2))]
    widths = np.array([1, 5, 2, 2, 1])
    blocks = Blocks(np.pad(np.corrcoef(features), (0, 3)), widths, widths, 500)

    def saved(target, parents):
        return blocks.family(target, [])[0] - blocks.family(target, parents)[0]

    assert saved(0, [2, 3, 1, 4]) == pytest.approx(saved(0, [1]), abs=1e-3)
    assert saved(1, [2]) == pytest.approx(saved(2, [1]), abs=1e-2)
    assert saved(3, [0, 1]) == saved(4, [0, 1]) == 0
    assert blocks.families(PER_PARAMETER, PER_SIZE, 4).fit(0, [1, 2, 3, 4])[0] == [1]


def test_taking_columns_renumbers_everything():
    blocks, columns = random_blocks(1, credit=credit), [6, 0, 3, 5]
    part = blocks.take(columns)
    assert part.family(0, [3, 1, 2]) == blocks.family(6, [5, 0, 3])
    assert part.credit(0, [3, 1], [1, 2]) == credit(6, [5, 0], [1, 2])
    assert part.inflation[0].tolist() == blocks.inflation[6, columns].tolist()


def test_a_required_edge_has_a_finite_cost_without_shared_rows():
    ones = np.ones(2, dtype=int)
    blocks = Blocks(np.eye(2), ones, ones, 100, inflation=np.full((2, 2), np.inf))
    fits = blocks.families(1, [0], 1, np.array([[0, 2], [0, 0]], dtype=np.uint8))
    assert (fits.fit(0, [1]), fits.fit(1, [0])) == (([1], 1, []), ([], 0, []))


def test_without_the_kernel_there_is_no_answer(monkeypatch):
    monkeypatch.setattr(_blocks, "load_kernel", lambda name: None)
    assert random_blocks(0).family(0, [1]) is random_blocks(0).select_boundaries(PER_SIZE) is None


class DefinedScores(LocalScores):
    def __init__(self, blocks):
        self._blocks, self.n_effective = blocks, blocks.n_effective

    def blocks(self):
        return self._blocks

    def credit(self, target, parents):
        return credit(target, parents, used(self._blocks, target, parents).values())

    def fit(self, target, parents, toggles):
        sets = [parents, *({*parents} ^ {x} for x in toggles)]
        counts = [used(self._blocks, target, given) for given in sets]
        deviances, sizes = (
            np.array([f(self._blocks, target, k) for k in counts]) for f in (deviance, n_parameters)
        )
        return LocalFit(deviances[0], sizes[0], deviances[1:], sizes[1:])


@pytest.mark.parametrize("is_compiled", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_both_searches_report_the_cost_of_the_definition(seed, is_compiled, monkeypatch):
    if not is_compiled:
        monkeypatch.setattr(_compiled_search, "load_kernel", lambda name: None)
    blocks = random_blocks(seed, size=6, credit=credit)
    scores = DefinedScores(blocks)
    objective = Objective(scores, 6, np.arange(6), Penalty(PER_PARAMETER, PER_SIZE))
    found = best_dag(objective, [range(y) for y in range(6)], 1, Random(0), Monitor())
    families = list(enumerate(map(sorted, found.parents)))
    total = sum(cost(blocks, y, used(blocks, y, x)) - scores.credit(y, x) for y, x in families)
    assert found.is_compiled == is_compiled
    assert found.cost == pytest.approx(total, abs=1e-2)
    assert found.cost < sum(cost(blocks, y, {}) for y in range(6))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"heads": np.zeros(8, dtype=int)}, "head"),
        ({"heads": np.full(8, 9)}, "head"),
        ({"covariance": np.eye(3)}, "a row for each feature"),
        ({"n_effective": 0}, "n_effective"),
        ({"parameter_weight": np.nan}, "penalties"),
        ({"inflation": np.ones((8, 7))}, "inflation"),
        ({"inflation": np.zeros((8, 8))}, "inflation"),
        ({"credit": lambda *_: np.nan}, "credit"),
    ],
)
def test_the_door_refuses_bad_blocks(changes, message):
    with pytest.raises(ValueError, match=message):
        replace(random_blocks(0), **changes).families(1, PER_SIZE, 3).fit(0, [1])
