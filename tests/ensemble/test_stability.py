import pickle
from itertools import combinations

import numpy as np
import pytest
from matplotlib.patches import Polygon
from numpy.testing import assert_array_equal
from sklearn.metrics import average_precision_score

from sklearn_rcd import Knowledge, LMarvel, Marvel, OrderRefiner
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.plotting import GraphDisplay

SEM = make_sem(200, 12, mean_degree=3, weight_range=(0.15, 0.7), random_state=0)


class Scripted(Marvel):
    """Keeps the graph of every fit, the first of which is that of all rows."""

    graphs: list = []  # noqa: RUF012

    def fit(self, X, y=None):
        self.graphs.append(super().fit(X).graph_)
        return self


def legend_free(display):
    """Return the SVG of the graph alone."""
    return display.to_svg().split('aria-label="Legend"')[0]


def test_frequencies_and_counts_are_those_of_the_resamples():
    Scripted.graphs.clear()
    bootstrap = BootstrapDiscovery(Scripted(), n_resamples=20).fit(SEM.data)
    table, resamples = bootstrap.edge_table(), [set(g.edges) for g in Scripted.graphs[1:]]
    edges = list(zip(table.source, table.target, table.edge, strict=True))
    counts = np.array([sum(edge in found for found in resamples) for edge in edges])
    assert table.columns[-1] == "direction_frequency"
    assert_array_equal(table.direction_frequency, counts / 20)
    assert (table.direction_frequency < table.frequency).any()

    is_arrow = table.edge == "-->"
    said = (
        f"{(table.frequency >= 0.9).sum()} of {len(table)} edges and "
        f"{(counts[is_arrow] >= 18).sum()} of {is_arrow.sum()} arrows held in nine resamples of ten"
    )
    assert said in " ".join(bootstrap.summary().split())
    for row in table[is_arrow].itertuples():
        explained = bootstrap.explain(row.target, row.source)
        assert said in explained
        assert f"these very marks in {row.direction_frequency:.0%}" in explained
        assert ("no finding" in explained) == (row.direction_frequency < 0.9)


def test_a_plain_learner_points_to_the_bootstrap():
    assert "BootstrapDiscovery" in OrderRefiner().fit(SEM.data).summary()
    assert "Bootstrap" not in OrderRefiner().fit_covariance(np.cov(SEM.data.T), 200).summary()


def test_a_picture_shows_only_what_held():
    bootstrap = BootstrapDiscovery(n_resamples=20).fit(SEM.data)
    table, display = bootstrap.edge_table(), GraphDisplay.from_estimator(bootstrap)
    arrows = table.query("edge == '-->'")
    n_held, n_stable = (arrows.direction_frequency >= 0.9).sum(), (table.frequency >= 0.9).sum()
    assert n_held < len(arrows)
    assert 0 < n_stable < len(table)

    bold = [line for line in display.lines_ if line.get_linestyle() in ("solid", "-")]
    thin = [line for line in display.lines_ if line not in bold]
    assert len(bold) == n_stable
    assert min(x.get_linewidth() for x in bold) > 2 * max(x.get_linewidth() for x in thin)
    heads = [patch for patch in display.ax_.patches if isinstance(patch, Polygon)]
    assert len(heads) == n_held + bool(n_held)
    assert legend_free(display).count("<polygon") == n_held
    assert display.to_svg() in bootstrap._repr_html_()
    assert "open or unstable" in display.to_svg()
    assert display.graph == bootstrap.graph_


def test_a_known_direction_is_drawn_however_rare_its_edge():
    learner = OrderRefiner(knowledge=Knowledge(tiers=[[j] for j in range(12)]))
    bootstrap = BootstrapDiscovery(learner, n_resamples=10).fit(SEM.data)
    assert (bootstrap.edge_table().direction_frequency < 0.9).any()
    drawn = legend_free(GraphDisplay.from_estimator(bootstrap))
    assert drawn.count("<polygon") == bootstrap.graph_.n_edges


def test_in_a_pag_a_circle_takes_the_place_of_an_unstable_arrowhead():
    bootstrap = BootstrapDiscovery(LMarvel(), n_resamples=10).fit(SEM.data)
    shares, is_head = bootstrap.edge_type_frequency_, bootstrap.graph_.to_marks() == 2
    held = (shares["-->"] + shares["o->"] + shares["<->"] > 0.85) & is_head
    drawn = legend_free(GraphDisplay.from_estimator(bootstrap))
    assert drawn.count("<polygon") == held.sum() < is_head.sum()
    assert (
        drawn.count("<circle") >= (bootstrap.graph_.to_marks() == 1).sum() + (is_head ^ held).sum()
    )


def test_edge_scores_rank_by_frequency_and_then_by_dependence():
    bootstrap = BootstrapDiscovery(Marvel(ci_test="fisher_z"), n_resamples=10).fit(SEM.data)
    scores, sizes = bootstrap.edge_scores_, np.abs(np.corrcoef(SEM.data.T))
    pairs = list(combinations(range(12), 2))
    expected = sorted(pairs, key=lambda pair: (bootstrap.edge_frequency_[pair], sizes[pair]))
    assert sorted(pairs, key=scores.__getitem__) == expected
    assert_array_equal(scores, scores.T)
    assert 0 == scores.diagonal().max() <= scores.min() < scores.max() <= 1
    assert_array_equal(pickle.loads(pickle.dumps(bootstrap)).edge_scores_, scores)
    assert bootstrap.fit(SEM.data[:, :5]).edge_scores_.shape == (5, 5)
    assert not hasattr(BootstrapDiscovery(), "edge_scores_")


def test_edge_scores_beat_the_correlation():
    sem = make_sem(300, 20, mean_degree=3, random_state=0)
    pairs = np.triu_indices(20, 1)
    is_edge = sem.graph.to_marks()[pairs] > 0
    scores = BootstrapDiscovery(n_resamples=10).fit(sem.data).edge_scores_
    ours, plain = (
        average_precision_score(is_edge, matrix[pairs])
        for matrix in (scores, np.abs(np.corrcoef(sem.data.T)))
    )
    assert ours > plain + 0.1


@pytest.mark.filterwarnings("ignore:Redundant columns")
def test_a_constant_is_ranked_last():
    X = np.column_stack([SEM.data[:, :4], np.ones(200)])
    assert not BootstrapDiscovery(n_resamples=3).fit(X).edge_scores_[4].any()
