"""Each column given others: predictions, likelihoods, strengths and samples."""

from sklearn_rcd._models._of_statistics import curved_links, gaussian_models
from sklearn_rcd._models._prediction import JointModel, Predictor
from sklearn_rcd._models._protocol import Link, LocalModels, causal_order
from sklearn_rcd._models._rows import RowModels
