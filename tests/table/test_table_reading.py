import io
import subprocess
import sys
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse

from sklearn_rcd._table import decode, is_dask, read_table
from sklearn_rcd.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error")

N = 500
RNG = np.random.default_rng(0)
X = RNG.normal(size=(N, 3))
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])
ANSWERS = RNG.choice(["yes", "no", "maybe"], N)
LIBRARIES = {
    "pandas": pd.DataFrame,
    "nullable": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "arrow dtypes": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.DataFrame,
    "pyarrow": pa.table,
}
every_library = pytest.mark.parametrize("make", LIBRARIES.values(), ids=LIBRARIES)


def cycle(*cells):
    return [cells[row % len(cells)] for row in range(N)]


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        list,
        np.ma.masked_array,
        np.rec.fromrecords,
        lambda X: X.astype(object),
        lambda X: X.astype(">f8"),
        lambda X: np.repeat(X, 2, axis=1)[:, ::2],
        lambda X: [[Decimal(cell) for cell in row] for row in X],
        lambda X: pd.DataFrame(X, dtype=object),
        lambda X: pd.DataFrame(X, dtype="Sparse[float]"),
        lambda X: pd.DataFrame(X, dtype="Float64"),
        lambda X: pd.DataFrame(X, dtype="float64[pyarrow]"),
        pl.DataFrame,
    ],
)
def test_every_container_of_numbers_gives_the_same_values(convert):
    table = read_table(convert(X))
    assert_array_equal(table.values, X)
    assert table.schema.levels == (None,) * 3


@every_library
def test_types_decide_which_columns_are_categorical(make):
    columns = {"größe": X[:, 0], "n": cycle(3, 7), "ok": cycle(True, False), "答": ANSWERS}
    table = read_table(make(columns))
    assert table.schema.labels == tuple(columns)
    assert table.schema.levels == (None, None, (False, True), ("maybe", "no", "yes"))
    assert decode(table.values, table.schema).T.tolist() == [list(c) for c in columns.values()]


def test_rows_of_mixed_cells_keep_their_types():
    table = read_table([[1.5, "x", True], [2.5, "y", False]])
    assert table.schema.levels == (None, ("x", "y"), (False, True))
    assert table.values.tolist() == [[1.5, 0, 1], [2.5, 1, 0]]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_floats_are_not_copied(dtype, tmp_path):
    array = X.astype(dtype)
    np.save(tmp_path / "X.npy", array)
    for source in (array, np.load(tmp_path / "X.npy", mmap_mode="r"), pd.DataFrame(array)):
        table = read_table(source)
        assert np.shares_memory(table.values, np.asarray(source))
        assert table.schema.epsilons == (np.finfo(dtype).eps,) * 3


@every_library
def test_each_column_remembers_its_precision(make):
    table = read_table(make({"single": X[:, 0].astype("f4"), "double": X[:, 1]}))
    assert table.schema.epsilons == (np.finfo("f4").eps, np.finfo("f8").eps)


def test_finite_values_whose_sum_overflows_are_fine():
    assert read_table(np.full((10, 2), 1e308)).incomplete == ()


@pytest.mark.parametrize("labels", [[7, 3, 5], ["a", 1, 2.5], [("a", 1), ("a", 2), ("b", 1)]])
def test_labels_are_kept(labels):
    assert read_table(FRAME.set_axis(pd.Index(labels), axis=1)).schema.labels == tuple(labels)


@pytest.mark.parametrize(
    "make",
    [
        lambda cells: pd.DataFrame({"k": cells}),
        lambda cells: pd.DataFrame({"k": pd.Categorical(cells, [*pd.unique(cells), "unused"])}),
        lambda cells: pl.DataFrame({"k": cells}, schema={"k": pl.Categorical}),
        lambda cells: pa.table({"k": pa.array(cells).dictionary_encode()}),
        lambda cells: cells[:, None],
    ],
)
def test_codes_ignore_row_order_and_unused_levels(make):
    for cells in (ANSWERS, np.sort(ANSWERS)[::-1]):
        table = read_table(make(cells))
        assert table.schema.levels == (("maybe", "no", "yes"),)
        assert_array_equal(table.values[:, 0], np.unique(cells, return_inverse=True)[1])


def test_ordered_categories_keep_their_order():
    order, cells = ["low", "mid", "high"], cycle("high", "low")
    ordered = pd.DataFrame({"k": pd.Categorical(cells, order, ordered=True)})
    enum = pl.DataFrame({"k": cells}, schema={"k": pl.Enum(order)})
    for frame in (ordered, enum, pa.Table.from_pandas(ordered)):
        assert read_table(frame).schema.levels == (("low", "high"),)


def test_binned_numbers_are_categories():
    table = read_table(pd.DataFrame({"bin": pd.qcut(X[:, 0], 4)}))
    assert_array_equal(table.values[:, 0], pd.qcut(X[:, 0], 4, labels=False))


@pytest.mark.parametrize(
    "cells",
    [
        cycle("1.5", "2.5"),
        cycle("1,5", "2,5", "3"),
        cycle("1,234.50", "17"),
        cycle("1 234,5", "1\u00a0000"),
        cycle("1e-3", "2E5"),
        cycle(" 1.5", "\u22122.5 "),
        cycle("12%", "15 %"),
        cycle("$3.50", "(4.00)"),
        cycle("1", "2", "3", "?"),
        cycle("1.5", "", "", ""),
        [str(age) for age in cycle(*range(18, 70))],
        [*map(str, X[1:, 0]), "n/a"],
        [*map(str, X[1:, 0]), "<0.01"],
    ],
)
@every_library
def test_numbers_left_as_text_are_refused(make, cells):
    with pytest.raises(ValueError, match="'bad' holds numbers as text"):
        read_table(make({"a": X[:, 0], "bad": cells}))


@pytest.mark.parametrize("word", ["n/a", "?", "-", "oops"])
def test_a_word_among_numbers_is_named(word):
    with pytest.raises(ValueError, match="'bad' holds numbers as text") as error:
        read_table(FRAME.assign(bad=[word, *X[1:, 0]]))
    assert repr(word) in str(error.value)


def test_a_csv_read_with_the_wrong_decimal_mark_is_refused():
    text = FRAME.to_csv(sep=";", decimal=",", index=False)
    with pytest.raises(ValueError, match=r"'a' holds numbers as text.*decimal="):
        read_table(pd.read_csv(io.StringIO(text), sep=";"))


@pytest.mark.parametrize(
    "levels", [("0", "1"), ("2", "3", "4", "5more"), ("0-17", "18-64", "65+"), ("None", "mild")]
)
def test_categories_that_resemble_numbers_are_fine(levels):
    assert read_table(FRAME.assign(k=cycle(*levels))).schema.levels[3] == levels


@pytest.mark.parametrize(
    "cells",
    [
        [f"row{i}" for i in range(N)],
        [f"patient {i // 3} said so" for i in range(N)],
        pd.Categorical([f"row{i}" for i in range(N)]),
        pd.Categorical(X[:, 0]),
    ],
)
def test_ids_and_free_text_are_refused(cells):
    for frame in (FRAME.assign(bad=cells), FRAME.assign(bad=cells).head(40)[::2]):
        with pytest.raises(ValueError, match=r"'bad' has \d+ distinct values.*ID"):
            read_table(frame)


@pytest.mark.parametrize("label", ["id", "ID", "user_id", "PassengerId", "Unnamed: 0", "index"])
@every_library
def test_integer_ids_are_refused(make, label):
    with pytest.raises(ValueError, match=f"'{label}' looks like an ID"):
        read_table(make({label: np.arange(N), "a": X[:, 0]}))


@pytest.mark.parametrize("label", ["year", "acid", "COVID", "liquid"])
def test_other_distinct_integers_are_measurements(label):
    assert read_table(FRAME.assign(**{label: np.arange(N)})).shape == (N, 4)


DAYS = pd.Series(pd.date_range("2024-01-01", periods=5).repeat(N // 5))


@pytest.mark.parametrize(
    "cells",
    [
        DAYS,
        DAYS.dt.date,
        DAYS.dt.time,
        DAYS.dt.tz_localize("UTC"),
        DAYS.dt.to_period("D"),
        DAYS - DAYS[0],
        DAYS.astype("category"),
        DAYS.dt.to_period("D").astype("category"),
        DAYS.astype("timestamp[s][pyarrow]"),
        *(
            DAYS.dt.strftime(form)
            for form in ("%Y-%m-%d", "%d/%m/%y", "%d.%m.%Y", "%b %d, %Y", "%Y-%m-%dT%H:%M:%SZ")
        ),
    ],
)
def test_dates_are_refused(cells):
    with pytest.raises(ValueError, match="'when' holds dates"):
        read_table(FRAME.assign(when=cells))


@every_library
def test_dates_are_refused_in_every_library(make):
    with pytest.raises(ValueError, match="'when' holds dates"):
        read_table(make({"when": DAYS.to_numpy()}))


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.set_axis(["1", "b", "1"], axis=1),
        FRAME.set_axis(["1", "b", 1], axis=1),
        pa.table([[1.0], [2.0]], names=["1", "1"]),
    ],
)
def test_duplicate_names_are_refused(frame):
    with pytest.raises(ValueError, match="duplicate column names: '1'"):
        read_table(frame)


@every_library
def test_infinity_is_refused_even_where_gaps_are_allowed(make):
    with np.errstate(invalid="ignore"):
        frame = make({"a": [1.5, 2, 3], "b": [np.inf, -np.inf, 0.5]})
    with pytest.raises(ValueError, match=r"infinity.*column 'b'\."):
        read_table(frame, allow_missing=True)


@every_library
def test_missing_values_are_named_or_become_nan(make):
    columns = {"f": [1.5, None], "full": [1, 2], "i": [None, 2], "s": ["x", None]}
    frame = make({**columns, "b": [None, True]})
    with pytest.raises(ValueError, match=r"NaN.*columns 'f', 'i', 's', 'b'\..*testwise"):
        read_table(frame)
    table = read_table(frame, allow_missing=True)
    assert_array_equal(table.values, [[1.5, 1, np.nan, 0, np.nan], [np.nan, 2, 2, np.nan, 0]])
    assert table.incomplete == (0, 2, 3, 4)
    assert table.schema.levels == (None, None, None, ("x",), (True,))


def test_masked_cells_are_missing():
    masked = np.ma.masked_equal([[1, -9], [2, 3]], -9)
    assert_array_equal(read_table(masked, allow_missing=True).values, [[1, np.nan], [2, 3]])


@every_library
def test_levels_spelled_in_several_ways_warn_once(make):
    with pytest.warns(DataWarning, match="'k'.*'Yes', 'yes', 'yes '") as caught:
        table = read_table(read_table(make({"k": cycle("Yes", "yes", "yes ", "no")})))
    assert len(caught) == 1
    assert len(table.schema.levels[0]) == 4


@pytest.mark.parametrize("cells", [("caf\u00e9", "cafe\u0301"), (1, "1", "x"), ("a", "b", "?")])
def test_other_suspect_levels_warn(cells):
    with pytest.warns(DataWarning, match="'k' has levels"):
        read_table(FRAME.assign(k=cycle(*cells)))


@pytest.mark.parametrize("categorical", [[1], ["dose"], [False, True], np.array([1]), {"dose"}])
def test_categorical_overrides_the_type(categorical):
    frame = pd.DataFrame({"a": X[:, 0], "dose": cycle(2.0, 0.5)})
    before = frame.copy()
    for source in (frame, read_table(frame)):
        table = read_table(source, categorical=categorical)
        assert table.schema.levels == (None, (0.5, 2))
        assert table.values[:2, 1].tolist() == [1, 0]
    assert frame.equals(before)


def test_naming_a_column_vouches_for_it():
    frame = FRAME.assign(version=cycle("1.5", "2.0"), town=[f"t{i % 200}" for i in range(N)])
    levels = read_table(frame, categorical=["version", "town"]).schema.levels
    assert [len(levels[3]), len(levels[4])] == [2, 200]


def test_all_takes_only_a_few_whole_numbers():
    assert read_table([[5.0, -1], [3.0, -1]], categorical="all").schema.levels == ((3, 5), (-1,))
    with pytest.raises(ValueError, match=r"fractional values in columns 'a', 'b', 'c'.*FisherZ"):
        read_table(FRAME.assign(k=1), categorical="all")
    with pytest.raises(ValueError, match="Column 0 has 500 distinct values"):
        read_table(np.arange(N)[:, None], categorical="all")
    with pytest.raises(ValueError, match="too large to tell apart"):
        read_table(np.array([[10**17], [10**17 + 1]]), categorical="all")


@pytest.mark.parametrize("categorical", ["a", 1, True, ["z"], [3], [-1], [True], [0.5]])
def test_a_bad_categorical_is_refused(categorical):
    with pytest.raises(ValueError, match="categorical"):
        read_table(FRAME, categorical=categorical)


@pytest.mark.parametrize("shape", [(1, 3), (2, 3), (3, 3), (N, 1), (2, 20_000)])
def test_odd_shapes_are_read(shape):
    assert read_table(pd.DataFrame(np.ones(shape))).shape == shape


@pytest.mark.parametrize(
    ("source", "error", "message"),
    [
        (X[:0], ValueError, r"0 sample\(s\)"),
        (FRAME[:0], ValueError, r"0 sample\(s\)"),
        (FRAME[[]], ValueError, r"0 feature\(s\)"),
        (X[:, 0], ValueError, "Expected 2D array, got 1D"),
        (FRAME["a"], ValueError, "Expected 2D array, got 1D"),
        (X[None], ValueError, "Expected 2D array, got 3D"),
        ("data.csv", ValueError, "got a str"),
        ({"a": [1, 2]}, ValueError, "got a dict"),
        ([[1, 2], [3]], ValueError, "differ in length"),
        (X + 1j, ValueError, "Complex data not supported"),
        (FRAME.assign(z=1j), ValueError, "Complex data not supported: column 'z'"),
        ([[10**400]], ValueError, "too large"),
        (sparse.coo_array((10**6, 10**6)), MemoryError, "sparse X .* 8,000.0 GB"),
        (FRAME.assign(z=cycle({}, 1)), TypeError, "'z' holds values of type dict"),
        ([[1, [2]], [3, 4]], TypeError, "Column 1 holds values of type list"),
        (pl.DataFrame({"z": [[1], [2]]}), TypeError, "'z' holds values of type List"),
        (pl.LazyFrame({"a": [1.0]}), TypeError, "collect"),
    ],
)
def test_what_is_no_table_is_refused(source, error, message):
    with pytest.raises(error, match=message):
        read_table(source)


def test_dask_is_recognised_and_not_computed():
    import dask.array as da

    assert is_dask(da.from_array(X))
    assert not any(map(is_dask, (X, FRAME, [[1]])))
    with pytest.raises(TypeError, match="compute"):
        read_table(da.from_array(X))


def test_reading_imports_no_frame_library():
    code = (
        "import sys; sys.modules.update(pandas=None, polars=None, pyarrow=None, dask=None)\n"
        "from sklearn_rcd._table import read_table\n"
        "print(read_table([[1.5, 'x'], [2, 'y']]).schema.levels)"
    )
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert output.stdout.strip() == "(None, ('x', 'y'))", output.stderr


CELLS = st.one_of(
    st.none(), st.booleans(), st.integers(-3, 3), st.floats(), st.text("aA1., ?", max_size=3)
)


@settings(max_examples=200)
@given(st.lists(CELLS, min_size=1, max_size=6))
def test_any_column_is_read_faithfully_or_refused_by_name(cells):
    frame = pd.DataFrame({"k": pd.Series(cells, dtype=object)})
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            table = read_table(frame, allow_missing=True)
    except ValueError as error:
        assert "'k'" in str(error)
    else:
        decoded = decode(table.values, table.schema)[:, 0]
        assert all(
            a == b or (pd.isna(a) and pd.isna(b)) for a, b in zip(decoded, cells, strict=True)
        )
