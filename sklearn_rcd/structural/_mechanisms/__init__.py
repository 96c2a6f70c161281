"""How one column follows from its parents and its own noise. Nothing here knows the graph."""

from sklearn_rcd.structural._mechanisms._forest import Forest
from sklearn_rcd.structural._mechanisms._kinds import (
    Family,
    LabelMechanism,
    NumberMechanism,
    encode,
    fit_mechanism,
)
from sklearn_rcd.structural._mechanisms._noise import Noise, Tails
from sklearn_rcd.structural._mechanisms._regression import Regression, UsersRegression
from sklearn_rcd.structural._mechanisms._support import Support
from sklearn_rcd.structural._mechanisms._terms import Term
