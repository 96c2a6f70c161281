"""Planted flaws are found, in any order of rows and columns, and sound tables are quiet."""

import ast
import io
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sklearn_rcd._table import (
    Weights,
    find_codes,
    find_products,
    find_suspicions,
    read_table,
)
from sklearn_rcd._table._notices._sentinels import find_sentinels

pytestmark = pytest.mark.filterwarnings("error")
N = 800


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def read(frame, counts=None):
    table = read_table(frame, allow_missing=True)
    return table if counts is None else replace(table, weights=Weights(np.asarray(counts, float)))


def notices(frame, counts=None):
    """Return what every finder says, by the names of the columns."""
    table = read(frame, counts)
    name = table.schema.labels.__getitem__
    sure, doubtful = find_sentinels(table)
    found = {name(j): values for j, values in sure.items()}
    found |= {name(j): ("maybe", values) for j, values in doubtful.items()}
    found |= {name(j): set(map(name, sources)) for j, sources in find_products(table)}
    found |= {name(j): "codes" for j in find_codes(table, table.schema.unordered)}
    for message, explains in find_suspicions(table):
        kind = next(word for word in ("totals", "one-hot", "ID", "repeat") if word in message)
        found[kind] = set(map(name, explains)) or True
    return found


def variants(frame, rng):
    """Yield the frame as it is, shuffled, sorted, in single precision, and with labels and gaps."""
    yield frame
    yield frame.sample(frac=1, random_state=rng).iloc[:, ::-1]
    yield frame.sort_values(frame.columns[0])
    yield frame.astype(np.float32)
    region = rng.choice(["north", "east", "south"], len(frame))
    yield frame.mask(rng.random(frame.shape) < 0.1).assign(region=region)


def check(frame, rng, expected):
    for variant in variants(frame, rng):
        assert notices(variant) == expected


def noise(rng, n=N, names="uvw"):
    return pd.DataFrame(rng.normal(size=(n, len(names))), columns=list(names))


def coded(rng, column, codes, share=0.06):
    return np.where(rng.random(len(column)) < share, rng.choice(codes, len(column)), column)


@pytest.mark.parametrize(
    ("scale", "codes"),
    [
        ((1, 5), [8, 9]),
        ((1, 5), [-9, -8]),
        ((1, 5), [7, 8, 9]),
        ((1, 7), [9]),
        ((1, 2), [7, 9]),
        ((0, 1), [9]),
        ((-3, 3), [-9, -8]),
        ((0, 10), [-9, -8, -7]),
        ((0, 10), [77, 88, 99]),
        ((1, 5), [-9, 8, 9, 999]),
        ((18, 89), [98, 99]),
    ],
)
def test_refusal_codes(rng, scale, codes):
    answer = coded(rng, rng.integers(scale[0], scale[1] + 1, N), codes)
    check(noise(rng).assign(answer=answer), rng, {"answer": codes})


def test_refusal_codes_beside_an_amount(rng):
    income = coded(rng, rng.lognormal(8, 1, N).round(2), [-8, -9])
    check(noise(rng).assign(income=income), rng, {"income": [-9, -8]})


def test_an_eight_is_a_code_only_where_another_column_has_it_beside_a_nine(rng):
    frame = noise(rng).assign(a=coded(rng, rng.integers(1, 6, N), [8]))
    assert not notices(frame)
    frame["b"] = coded(rng, rng.integers(1, 6, N), [8, 9])
    assert notices(frame) == {"a": [8], "b": [8, 9]}


@pytest.mark.parametrize("n", [40, 300, 3000])
def test_honest_counts_are_quiet(rng, n):
    rates = rng.uniform(0.3, 4, 150) * rng.lognormal(0, rng.uniform(0, 0.8, 150), (n, 150))
    counts = rng.poisson(rates)
    assert not any(find_sentinels(read(np.hstack([counts, counts[:, :75] - counts[:, 75:]]))))


@pytest.mark.parametrize("scale", [(1, 3, 5, 7, 9), (0, 1, 3, 9), (3, 4, 5, 6, 9), range(1, 10)])
def test_scales_that_end_in_nine_are_quiet(rng, scale):
    check(noise(rng).assign(score=rng.choice(scale, N)), rng, {})


def vitals(rng):
    cells = rng.normal([72, 29, 32], [10, 4, 4.5], (N, 3))
    return pd.DataFrame(cells, columns=["pulse", "fold", "bmi"])


@pytest.mark.parametrize("decimals", [0, 1, 9])
@pytest.mark.parametrize(
    ("columns", "shape", "share"),
    [(["bmi"], 1, 0.03), (["bmi", "pulse"], 1, 0.06), (["bmi", "fold", "pulse"], 3, 0.2)],
)
def test_impossible_zeros(rng, decimals, columns, shape, share):
    frame = vitals(rng).round(decimals)
    frame[columns] *= rng.random((N, shape)) > share
    check(frame, rng, {column: ("maybe", [0]) for column in columns})


def test_a_failed_record_shows_which_other_zeros_are_missing(rng):
    frame = vitals(rng).assign(insulin=rng.gamma(2, 70, N) * (rng.random(N) < 0.7))
    frame[rng.random(N) < 0.06] = 0
    expected = {column: ("maybe", [0]) for column in frame}
    drinks = rng.random(N) < np.where(frame.pulse == 0, 0.55, 0.97)
    check(frame.assign(alcohol=rng.gamma(1, 9, N) * drinks), rng, expected)


@pytest.mark.parametrize("share", [0.05, 0.3])
def test_true_zeros_are_quiet(rng, share):
    def sometimes(column):
        return column * (rng.random(N) > share)

    hours = sometimes(rng.normal(40, 6, N).round())
    frame = noise(rng).assign(
        hours=hours,
        wage=rng.lognormal(3, 0.6, N) * (hours > 0),
        weeks=sometimes(np.where(rng.random(N) < 0.5, 52, rng.integers(30, 52, N))),
        rain=np.maximum(rng.normal(1, 1, N), 0),
        gift=sometimes(rng.gamma(3, 20, N)),
        grade=sometimes(rng.binomial(20, 0.55, N) + rng.integers(-3, 4, N)),
    )
    check(frame, rng, {})


def test_common_zeros_of_one_column_are_true(rng):
    assert not notices(noise(rng).assign(hours=rng.normal(40, 5, N) * (rng.random(N) < 0.8)))


def test_zeros_that_may_be_true_are_left(rng):
    assert not any(find_sentinels(read(vitals(rng) * (rng.random((N, 1)) < 0.5))))
    scores = rng.normal(70, 10, N - 30).round()
    assert not notices(noise(rng, N - 29).assign(score=np.append(scores, 0)))
    assert not notices(noise(rng, N - 24).assign(score=np.append(scores, [0, 0, 0, 4, 9, 20])))


def test_a_far_value_is_in_doubt_only_where_a_tail_could_reach_it(rng):
    frame = noise(rng).assign(
        gain=coded(rng, rng.exponential(4000, N).round() * (rng.random(N) < 0.3), [99999], 0.02),
        pressure=coded(rng, rng.normal(125, 20, N).round(1), [999]),
        income=coded(rng, rng.exponential(4000, N).round(), [99998, 99999]),
    )
    expected = {"gain": ("maybe", [99999]), "pressure": [999], "income": [99998, 99999]}
    check(frame, rng, expected)


@pytest.mark.parametrize(("n", "place"), [(12, 12), (N, 0), (N, 333), (20_000, 20_000)])
def test_a_row_of_totals(rng, n, place):
    cells = rng.gamma(9, 9, (n, 5))
    totals = np.append(cells[:, :3].sum(axis=0), cells[:, 3:].mean(axis=0))
    frame = pd.DataFrame(np.insert(cells, place, totals, axis=0)).round(1)
    for variant in list(variants(frame, rng))[:4]:
        assert notices(variant) == {"totals": True}
    frame = frame.mask((rng.random(frame.shape) < 0.1) & (frame.index != place)[:, None] & (n > 99))
    (found,) = find_suspicions(read(frame))
    assert f"position {place:,} " in found.message
    assert not notices(frame.drop(index=place))


def test_a_row_of_totals_of_signed_columns(rng):
    frame = noise(rng) + 1
    assert notices(pd.concat([frame, frame.sum().to_frame().T])) == {"totals": True}


def test_a_giant_is_no_row_of_totals(rng):
    for _ in range(30):
        sizes = rng.pareto(1, (50, 1)) * rng.lognormal(0, 0.3, (50, 4))
        assert not find_suspicions(read(sizes))
    assert not find_suspicions(read(np.eye(50, 4) + (np.arange(50) == 49)[:, None]))


def sales(rng, n=N):
    price, units = rng.lognormal([[2], [3]], 0.5, (2, n))
    return noise(rng, n).assign(price=price, units=units)


@pytest.mark.parametrize(
    "derive",
    [
        lambda f: f.assign(made=f.price * f.units),
        lambda f: f.assign(made=f.price / f.units),
        lambda f: f.assign(made=1.19 * f.price * f.units).round(2),
        lambda f: f.round(1).assign(made=lambda f: (100 * f.price / f.units).round(1)),
        lambda f: f.assign(units=f.units // 12, made=lambda f: (f.price * f.units).round(2)),
        lambda f: f.assign(price=f.price - 8, made=lambda f: -f.price * f.units),
        lambda f: (
            f.assign(price=f.price * f.units).round(2).assign(made=lambda f: f.price / f.units)
        ),
    ],
    ids=["product", "ratio", "rounded", "percent", "zeros", "signs", "per head"],
)
def test_a_product_or_ratio(rng, derive):
    check(derive(sales(rng)), rng, {"made": {"price", "units"}})


def test_a_product_of_related_factors(rng):
    frame = sales(rng).assign(units=lambda f: f.units / f.price**0.7)
    check(frame.assign(made=frame.price * frame.units), rng, {"made": {"price", "units"}})


def test_a_product_with_a_small_count(rng):
    frame = sales(rng).assign(units=rng.integers(1, 5, N))
    frame = frame.assign(made=frame.price * frame.units).round(2)
    assert len(find_products(read(frame))) == 1


def test_no_product_is_derived_from_itself(rng):
    x, y, z = rng.lognormal(size=(3, N))
    frame = pd.DataFrame({"x": x, "y": y, "z": z, "xy": x / y, "yz": y / z, "xz": x / z})
    check(frame, rng, {"xy": {"x", "y"}, "yz": {"y", "z"}, "xz": {"x", "z"}})


def test_what_is_nearly_a_product_is_none(rng):
    frame = sales(rng).assign(made=lambda f: f.price * f.units)
    check(frame.assign(made=frame.made * rng.normal(1, 0.01, N)), rng, {})
    assert not notices(frame.assign(made=frame.made + (frame.index == N - 1)))
    assert not notices(frame.assign(made=frame.made * rng.choice([-1, 1], N)))
    # Columns that hardly vary are each a product of any others, to many digits.
    assert not notices(1e7 + noise(rng))


def panel(rng, levels, shares):
    """Return eight visits of each of 400 people, whose traits do not follow their `level`."""
    people = noise(rng, 400, "abcdef").gt(1).astype(float)
    people["level"] = rng.choice(levels, 400, p=np.divide(shares, sum(shares)))
    return people.loc[people.index.repeat(8)].assign(wage=rng.normal(size=3200))


def test_schooling_in_a_panel_is_a_quantity(rng):
    for _ in range(10):
        frame = panel(rng, range(5, 18), [1, 2, 2, 6, 7, 15, 25, 70, 18, 14, 9, 12, 2])
        assert not find_codes(read(frame), [])


def test_codes_are_found_whatever_falls_in_step_with_the_rows(rng):
    site = np.arange(12_000) % 6
    frame = noise(rng, 12_000).assign(site=site, u=lambda f: f.u + np.take([2, -2, 0] * 2, site))
    check(frame, rng, {"site": "codes"})


def test_uneven_codes_are_no_bell(rng):
    site = rng.choice(6, 2000, p=[0.03, 0.4, 0.04, 0.2, 0.3, 0.03])
    frame = noise(rng, 2000).assign(site=site, u=lambda f: f.u + np.take([2, -2, 0] * 2, site))
    check(frame, rng, {"site": "codes"})


def test_an_id_with_gaps(rng):
    check(noise(rng).assign(visit=np.arange(N)), rng, {"ID": True})


def test_a_replicated_design_has_no_repeated_rows():
    design = np.indices((2, 2, 3)).reshape(3, -1).T
    assert not find_suspicions(read(np.tile(design, (10, 1))))
    assert not find_suspicions(read(np.tile([[0, 1], [1, 2], [2, 4]], (20, 1))))


def test_counts_act_as_repeated_rows(rng):
    site, counts = rng.integers(5, size=60), rng.integers(20, 40, 60)
    frame = sales(rng, 60).assign(made=lambda f: f.price * f.units, site=site)
    frame["u"] += np.take([2, -2, 2, -2, 2], site)
    frame["answer"] = np.append([9, 9], rng.integers(1, 6, 58))
    frame = frame.join(pd.get_dummies(rng.choice(list("abc"), 60)))
    frame.loc[2, ["v", "made"]], counts[2] = -999, 0
    weighted, repeated = notices(frame, counts), notices(frame.loc[frame.index.repeat(counts)])
    assert repeated.pop("repeat")
    assert weighted == repeated
    assert weighted.keys() >= {"made", "site", "answer", "one-hot"}


@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("sep", [";", "\t", "|", " "])
@pytest.mark.parametrize("decimals", [{"u": 0}, {"w": 0}, 2])
def test_a_wrong_separator(sep, decimal, decimals):
    frame = noise(np.random.default_rng(0), 50).round(decimals)
    text = frame.to_csv(sep=sep, decimal=decimal, index=False)
    with pytest.raises(ValueError, match=r"3 columns .* wrong separator") as error:
        read(pd.read_csv(io.StringIO(text)))
    advised = ast.literal_eval(str(error.value).split("sep=")[1].split("),")[0])
    assert read(pd.read_csv(io.StringIO(text), sep=advised, decimal=decimal)).shape == (50, 3)


def test_a_wrong_separator_in_polars():
    text = noise(np.random.default_rng(0), 50).to_csv(index=False)
    with pytest.raises(ValueError, match="sep=','"):
        read(pl.read_csv(io.StringIO(text), separator=";"))


@pytest.mark.parametrize(
    "columns",
    [{"weight; kg": [1.5, 2.5]}, {"city, state": ["Waco, TX", "Reno, NV"]}, {"a b": [1, 2]}],
)
def test_a_single_column_may_have_any_name(columns):
    assert read(pd.DataFrame(columns)).shape == (2, 1)
