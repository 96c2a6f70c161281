"""`Knowledge.suggest`, judged by the directions that it rules out."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from sklearn_rcd import Knowledge
from sklearn_rcd.knowledge import resolve


def suggest(names):
    return Knowledge.suggest(pd.DataFrame(columns=names))


def ordered_pairs(names):
    known = resolve(suggest(names), names, ancestral=False)
    pairs = permutations(range(len(names)), 2)
    return {(names[early], names[late]) for early, late in pairs if known.forbids(late, early)}


@pytest.mark.parametrize(
    "name",
    [
        "age",
        "AGE",
        "patientAge",
        "age_years",
        "Age(yrs)",
        "age.group",
        "Sex",
        "gender_F",
        "is_male",
        "race_black",
        "Ethnicity",
        "DOB",
        "date-of-birth",
        "BirthYear",
        "year",
        "Month",
        "day_of_week",
        "DayOfWeek",
        "hour",
        "Season",
    ],
)
def test_what_nothing_can_cause_comes_first(name):
    assert ordered_pairs(["income", name, "health"]) == {(name, "income"), (name, "health")}


@pytest.mark.parametrize(
    "names",
    [
        "wage stage mileage average page_views percentage",
        "age_at_death age_at_diagnosis gestational_age bone_age age_first_birth",
        "sex_partners race_time samesex white_blood_cells birth_weight %female pct_black",
        "years hours hours_worked year_of_death years_of_school time duration",
        "white black week day",
        "q1 q2 q71 q82 x1 x2 s1 s2 item61 item62 G1 G2",
        "pm10 pm25 cd4 cd8 cd68 cd86 p63 p73 sat25 sat75 ic90 ic95 pop65 pop75",
        "free_t3 free_t4 t1 t2 month_1 month_2",
        "gene_1987 gene_2003 freq_1000 freq_2000 born_1970 born_1980",
        "sales_t-1 sales_t-2 rain_day_1_ago rain_day_2_ago x_lag1 x_lag2",
        "pressure post_code price pre_existing posture",
        "wt82_71 wt71_62",
    ],
)
def test_names_that_only_look_like_it_suggest_nothing(names):
    assert suggest([*names.split(), "other"]) == Knowledge()


@pytest.mark.parametrize(
    "order",
    [
        "wt71 wt82",
        "weight_2019 Weight.2021",
        "smoking_1971 weight_1982",
        "score_t1 score_t2 score_t10",
        "T0Score T1Score",
        "bp-visit-1 bp-visit-2",
        "wave1_income wave3_income",
        "pre_anxiety post_anxiety",
        "pretest posttest",
        "PainBefore PainAfter",
        "bmi_baseline bmi_follow_up",
    ],
)
def test_dated_columns_are_ordered_and_others_stay_free(order):
    names = order.split()
    expected = {(a, b) for k, b in enumerate(names) for a in names[:k]}
    assert ordered_pairs(["other", *names[::-1]]) == expected


@pytest.mark.parametrize("n_undated", [0, 1, 9])
def test_traits_and_several_clocks_combine(n_undated):
    later = ["wt71", "wt82", "tax82", "pre_x", "post_x", *"abcdefghi"[:n_undated]]
    expected = {(first, name) for first in ("age", "black") for name in later}
    expected |= {("wt71", "wt82"), ("wt71", "tax82"), ("pre_x", "post_x")}
    assert ordered_pairs([*later, "age", "black"]) == expected


def test_a_long_suggestion_prints_as_short_lines_of_code():
    known = suggest(["age", "sex", "wt71", "wt82", *(f"it's column {k}" for k in range(30))])
    assert eval(repr(known)) == known
    assert max(map(len, repr(known).splitlines())) < 90


def test_only_names_count():
    frame = pd.DataFrame({"date": pd.date_range("2020", periods=2), 1990: [{}, None], 1980: np.inf})
    assert Knowledge.suggest(frame) == Knowledge([["date"], ["1980"], ["1990"]])
    assert Knowledge.suggest(np.zeros((2, 2100))) == Knowledge()
    lazy = pytest.importorskip("dask.dataframe").from_pandas(pd.DataFrame({"a": [0], "age": [1]}))
    assert Knowledge.suggest(lazy) == Knowledge([["age"], ["a"]])
