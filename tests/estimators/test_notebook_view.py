import networkx as nx
import numpy as np
import pandas as pd
import pytest
from graph_checks import collider_data
from sklearn import config_context

from sklearn_rcd import LMarvel, Marvel, OrderRefiner
from sklearn_rcd.ci_tests import DSeparationOracle
from sklearn_rcd.ensemble import BootstrapDiscovery

FRAME = pd.DataFrame(collider_data(), columns=["<script>alert(1)</script>", "a&b", "c"])
GRAPH = 'aria-label="Causal graph"'


@pytest.mark.parametrize(
    ("model", "caption"),
    [
        (OrderRefiner(), "strength 0.5"),
        (LMarvel(), "cause or hidden common cause"),
        (BootstrapDiscovery(Marvel(), n_resamples=3, random_state=0), "in 50% of resamples"),
    ],
)
def test_a_fitted_learner_shows_its_graph_beside_its_parameters(model, caption):
    assert GRAPH not in model._repr_html_()
    model.fit(FRAME)
    for html in (model._repr_html_(), model._repr_mimebundle_()["text/html"]):
        box, picture = html.split(GRAPH)
        assert "sk-top-container" in box
        assert caption in picture
        assert "positive" in picture
        assert "&lt;script&gt;alert(1)" in picture
        assert "<script>alert" not in html


def test_the_text_display_has_no_picture():
    model = Marvel().fit(FRAME)
    with config_context(display="text"):
        assert not hasattr(model, "_repr_html_")
        assert model._repr_mimebundle_() == {"text/plain": "Marvel()"}


def test_an_oracle_has_no_strengths_and_a_large_graph_no_picture():
    def view(size):
        oracle = DSeparationOracle(nx.path_graph(size, nx.DiGraph))
        return Marvel(ci_test=oracle).fit(np.zeros((5, size)))._repr_html_()

    assert "strength" not in view(3).split(GRAPH)[1]
    assert "Too large to draw" in view(125)
