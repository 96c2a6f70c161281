from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from sklearn_rcd._table import (
    _memory,
    decode,
    read_like,
    read_table,
    require_memory,
    restore,
    set_feature_attributes,
    with_column,
)
from sklearn_rcd.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error")

FRAME = pd.DataFrame({"x": [0.5, 1.5, 2.5, 3.5], "s": list("cabc"), "n": [10, 30, 30, 20]})
TABLE = read_table(FRAME, categorical=["n"])


def like(X, **options):
    return read_like(X, TABLE.schema, owner="Model", **options)


def test_new_rows_get_the_codes_of_fit():
    for rows in (FRAME[2:], pl.from_pandas(FRAME[2:]), TABLE.take_rows([2, 3])):
        assert_array_equal(like(rows).values, TABLE.values[2:])


def test_unseen_levels_are_refused_or_missing():
    for column, level in (("s", "new"), ("n", 15)):
        with pytest.raises(ValueError, match=rf"unknown categories {level!r} in column '{column}'"):
            like(FRAME.assign(**{column: level}))
    with pytest.warns(DataWarning, match="unknown categories 'd'"):
        table = like(FRAME.assign(s=list("adda")), allow_unseen=True)
    assert_array_equal(table.values[:, 1], [0, np.nan, np.nan, 0])
    assert table.incomplete == (1,)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (FRAME[["s", "x", "n"]], "same order"),
        (FRAME.rename(columns={"x": "y"}), "unseen at fit time:\n- y\n.*missing:\n- x\n"),
        (FRAME.to_numpy()[:, :2], "X has 2 features, but Model is expecting 3"),
        (FRAME.assign(x="text"), "'x' held numbers in fit"),
        (FRAME.assign(x=np.nan), r"NaN.*'x'"),
        (FRAME.assign(x=np.inf), r"inf.*'x'"),
    ],
)
def test_rows_that_do_not_match_are_refused(rows, message):
    with pytest.raises(ValueError, match=message):
        like(rows)


def test_names_on_one_side_only_warn():
    with pytest.warns(UserWarning, match="does not have valid feature names, but Model"):
        assert_array_equal(like(FRAME.to_numpy()).values, TABLE.values)
    with pytest.warns(UserWarning, match="X has feature names, but Model"):
        read_like(FRAME[["x"]], read_table([[1.0]]).schema, owner="Model")


@pytest.mark.parametrize(("fitted", "found"), [([5, 6], [6, 5]), ([1, 0], [0, 1])])
def test_reordered_integer_labels_are_refused(fitted, found):
    schema = read_table(pd.DataFrame([[1.0, 2.0]], columns=fitted)).schema
    assert read_like([[1.0, 2.0]], schema, owner="Model").shape == (1, 2)
    with pytest.raises(ValueError, match="same order"):
        read_like(pd.DataFrame([[2.0, 1.0]], columns=found), schema, owner="Model")


@pytest.mark.parametrize("rows", [[3, 0, 0], [1], np.array([True, False, True, False])])
def test_taking_rows_equals_reading_them(rows):
    frame = FRAME.assign(x=[0.5, np.nan, 2.5, 3.5])
    taken = read_table(frame, categorical=["n"], allow_missing=True).take_rows(rows)
    expected = read_table(frame.iloc[rows], categorical=["n"], allow_missing=True)
    assert_array_equal(taken.values, expected.values)
    assert (taken.schema, taken.incomplete) == (expected.schema, expected.incomplete)


def test_taking_columns_equals_reading_them():
    frame = FRAME.assign(x=[0.5, np.nan, 2.5, 3.5])
    taken = read_table(frame, allow_missing=True).take_columns([1, 0])
    expected = read_table(frame[["s", "x"]], allow_missing=True)
    assert_array_equal(taken.values, expected.values)
    assert (taken.schema, taken.incomplete) == (expected.schema, (1,))


@pytest.mark.parametrize("wrap", [list, np.array, pd.Series, pl.Series, pd.Categorical, np.vstack])
def test_a_target_is_appended(wrap):
    table = with_column(TABLE, wrap(["u", "v", "u", "v"]), "x")
    assert table.schema.labels == ("x", "s", "n", "x_")
    assert table.schema.levels[3] == ("u", "v")
    assert_array_equal(table.values, np.column_stack([TABLE.values, [0, 1, 0, 1]]))


def test_a_target_is_validated():
    assert with_column(TABLE, [1, 2, 1, 2]).schema.levels[3] is None
    assert with_column(TABLE, [1, 2, 1, 2], categorical=True).schema.levels[3] == (1, 2)
    for y, message in ([1, 2], "inconsistent"), (np.ones((4, 2)), "1d"), ([1, 2, None, 4], "'y'"):
        with pytest.raises(ValueError, match=message):
            with_column(TABLE, y)


def test_decoding_returns_the_levels():
    assert_array_equal(decode(TABLE.values, TABLE.schema), FRAME.to_numpy())
    numbers = TABLE.take_columns([0, 2])
    assert_array_equal(decode(numbers.values, numbers.schema), FRAME[["x", "n"]], strict=True)


@pytest.mark.parametrize("dtype", [bool, np.int64, np.float32, float])
def test_restoring_returns_the_array(dtype):
    array = np.array([[0, 1], [1, 1]], dtype=dtype)
    for source in (array, pd.DataFrame(array), pl.DataFrame(array, orient="row")):
        assert_array_equal(restore(read_table(source)), array)
        assert restore(read_table(source)).dtype.kind == array.dtype.kind


def test_stale_feature_names_are_deleted():
    estimator = SimpleNamespace()
    set_feature_attributes(estimator, TABLE.schema)
    assert estimator.feature_names_in_.tolist() == ["x", "s", "n"]
    set_feature_attributes(estimator, read_table([[1.0]]).schema)
    assert vars(estimator) == {"n_features_in_": 1}


def test_an_impossible_request_is_refused_with_the_estimate():
    require_memory(1000, "A little")
    with pytest.raises(MemoryError, match=r"The matrix needs about 1,000,000\.0 GB"):
        require_memory(1e15, "The matrix")


@pytest.mark.parametrize(
    ("membership", "folder", "names"),
    [
        ("0::/job/step", "job", ("max", "current", "inactive_file")),
        (
            "4:memory:/job/step",
            "memory/job",
            ("limit_in_bytes", "usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_the_limit_of_a_container_counts(membership, folder, names, tmp_path, monkeypatch):
    limit, usage, cache = names
    files = {
        "meminfo": "MemTotal: 90000000 kB\nMemAvailable: 80000000 kB\n",
        "self/cgroup": membership,
        f"{folder}/memory.{limit}": "4000000000",
        f"{folder}/memory.{usage}": "3000000000",
        f"{folder}/memory.stat": f"{cache} 1000000000",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(_memory, "_PROC", tmp_path)
    monkeypatch.setattr(_memory, "_CGROUP", tmp_path)
    require_memory(1.9e9, "The matrix")
    with pytest.raises(MemoryError, match=r"only 2\.0 GB is available"):
        require_memory(2.1e9, "The matrix")


def test_memory_is_refused_beyond_the_limits_of_the_process(tmp_path, monkeypatch):
    (own := tmp_path / "self").mkdir()
    (tmp_path / "meminfo").write_text("MemAvailable: 90000000 kB\n")
    (own / "status").write_text("Name:\tpython\nVmSize:\t 1000000 kB\nVmData:\t 500000 kB\n")
    (own / "limits").write_text(
        "Max data size   unlimited   unlimited   bytes\n"
        "Max address space   3024000000   unlimited   bytes\n"
    )
    monkeypatch.setattr(_memory, "_PROC", tmp_path)
    require_memory(1.9e9, "This")
    with pytest.raises(MemoryError, match=r"only 2\.0 GB"):
        require_memory(2.1e9, "This")
