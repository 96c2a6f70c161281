"""The cost of a column given its parents."""

from sklearn_rcd._scores._asymmetric import AdditiveCosts, additive_costs
from sklearn_rcd._scores._blocks import Blocks
from sklearn_rcd._scores._changes import KINDS, ChangeScores
from sklearn_rcd._scores._gaussian import BlockScores, gaussian_scores
from sklearn_rcd._scores._multinomial import MultinomialScores
from sklearn_rcd._scores._protocol import Fits, LocalFit, LocalScores
from sklearn_rcd._scores._row_check import RowCheck
from sklearn_rcd._scores._stratified import ByTarget, multinomial_scores
