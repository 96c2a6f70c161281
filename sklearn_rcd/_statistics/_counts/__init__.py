"""Counts of the combinations of categories."""

from sklearn_rcd._statistics._counts._conditional_table import ConditionalTable
from sklearn_rcd._statistics._counts._counting import Counts, Terms
from sklearn_rcd._statistics._counts._imputation import impute
from sklearn_rcd._statistics._counts._tallies import Detail, PlainTallier, Tallies, renumber
