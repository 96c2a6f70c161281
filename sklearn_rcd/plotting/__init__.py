"""Displays for graphs and parameter searches. Drawing needs matplotlib (the ``plot`` extra)."""

from sklearn_rcd._storable import publish_names
from sklearn_rcd.plotting._graph_display import GraphDisplay
from sklearn_rcd.plotting._search_display import SearchDisplay

__all__ = ["GraphDisplay", "SearchDisplay"]

publish_names(__name__)
