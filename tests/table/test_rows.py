"""The one way each to subsample, to resample and to keep complete rows."""

from collections import Counter

import numpy as np
import pytest
from reading_cases import READINGS, make_table

from sklearn_rcd._table import read_table, read_weighted


def read(frame):
    return read_table(frame, allow_missing=True)


def rows_of(table):
    """Count the rows by what they hold, each as often as its weight says."""
    counts = Counter()
    weights = np.ones(len(table.values)) if table.weights is None else table.row_weights
    for row, weight in zip(np.nan_to_num(table.values, nan=-99).tolist(), weights, strict=True):
        counts[tuple(row)] += weight
    return counts


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("kind", READINGS)
def test_the_same_rows_are_drawn_in_any_order(kind, gaps):
    frame = make_table(kind, 500, label=True, gaps=gaps)
    table, shuffled = read(frame), read(frame.sample(frac=1, random_state=0))
    part = rows_of(table.subsample(100))
    assert part.total() == 100
    assert part <= rows_of(table)
    assert rows_of(shuffled.subsample(100)) == part
    turned = read(frame.iloc[:, ::-1]).subsample(100).take_columns(range(6, -1, -1))
    assert rows_of(turned) == part
    for repeats in False, True:
        a, b = (t.resample(0.5, np.random.default_rng(0), repeats)[0] for t in (table, shuffled))
        assert rows_of(a) == rows_of(b)


def test_a_subsample_of_a_short_table_is_the_table():
    table = read(make_table("latents", 50, gaps=0.1))
    assert rows_of(table.subsample(1000)) == rows_of(table)


@pytest.mark.parametrize("period", [2, 5, 10])
def test_a_subsample_falls_in_step_with_no_cycle(period):
    rng = np.random.default_rng(0)
    values = np.column_stack([np.arange(10_000) % period, rng.normal(size=10_000)])
    shares = np.bincount(read(values).subsample(1000).values[:, 0].astype(int)) / 1000
    assert shares == pytest.approx(np.full(period, 1 / period), abs=0.05)


@pytest.mark.parametrize("kind", ["as given", "categories"])
def test_counts_are_drawn_as_the_rows_that_they_stand_for(kind):
    frame, counts = make_table(kind, 200, gaps=0.1), np.arange(200) % 4
    weighted, repeated = (
        read_weighted(frame, counts, None),
        read(frame.loc[frame.index.repeat(counts)]),
    )
    assert rows_of(weighted.unweighted()) == rows_of(repeated)
    assert rows_of(weighted.subsample(70)) == rows_of(repeated.subsample(70))
    for repeats in False, True:
        a, b = (t.resample(0.5, np.random.default_rng(0), repeats)[0] for t in (weighted, repeated))
        assert rows_of(a) == rows_of(b)


def test_a_subsample_follows_survey_weights_and_repeats_no_row():
    values = np.random.default_rng(0).normal(size=(6000, 3))
    table = read_weighted(values, None, np.where(values[:, 0] > 0, 300, 100))
    assert np.mean(table.subsample(1000).values[:, 0] > 0) == pytest.approx(0.75, abs=0.04)
    assert max(rows_of(table.unweighted()).values()) == 1


@pytest.mark.parametrize("repeats", [False, True])
def test_a_resample_comes_with_its_positions_and_its_weights(repeats):
    values, weights = np.random.default_rng(0).normal(size=(200, 3)), 1.0 + np.arange(200)
    part, rows = read_weighted(values, None, weights).resample(
        0.6, np.random.default_rng(0), repeats
    )
    assert (part.values == values[rows]).all()
    assert (len(rows), len(set(rows)) < 120) == (120, repeats)
    assert part.n_effective == pytest.approx(weights[rows].sum() ** 2 / (weights[rows] ** 2).sum())


def test_vast_counts_are_resampled_without_being_spelled_out():
    table = read_weighted(np.eye(3), np.array([1e12, 2e12, 3e12]), None)
    part, _ = table.resample(0.5, np.random.default_rng(0), repeats=True)
    assert part.row_weights == pytest.approx([0.5e12, 1e12, 1.5e12], rel=1e-4)


def test_complete_rows_are_those_that_pandas_keeps():
    frame = make_table("as given", 200, label=True, gaps=0.1)
    frame.loc[frame.a.isna(), "site"] = "only beside a gap"
    table, expected = read(frame), read(frame.dropna())
    assert (table.is_complete([1, 6]) == frame[["b", "site"]].notna().all(axis=1)).all()
    assert table.is_complete([]).all()
    complete = table.complete_rows()
    assert (complete.schema, complete.incomplete) == (expected.schema, ())
    assert (complete.values == expected.values).all()
