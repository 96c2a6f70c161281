"""The cost of a column given its parents."""

from sklearn_rcd._scores._blocks import Blocks, Credit
from sklearn_rcd._scores._protocol import Fits, LocalFit, LocalScores
