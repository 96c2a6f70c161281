"""Questions to a graph and a table together: how large an effect is, and whether they agree."""

from sklearn_rcd.inspection._check import check_graph
from sklearn_rcd.inspection._curve import effect_curve
from sklearn_rcd.inspection._effect import total_effect

__all__ = ["check_graph", "effect_curve", "total_effect"]
