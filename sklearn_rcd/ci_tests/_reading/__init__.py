"""How `AutoTest` decides what the values of a table are."""

from sklearn_rcd.ci_tests._reading._choice import choose_reading
from sklearn_rcd.ci_tests._reading._readings import Plan, fit_by_types
from sklearn_rcd.ci_tests._reading._second_look import AdditiveCosts, Rows
