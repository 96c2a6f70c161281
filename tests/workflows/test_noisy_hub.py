"""The manual's remedy for a cause that is measured with noise."""

import numpy as np
import pytest

from sklearn_rcd import Knowledge, OrderRefiner


@pytest.mark.parametrize("seed", range(3))
def test_sinks_keep_the_targets_of_a_noisy_hub_apart(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(2000, 1)) + rng.normal(size=(2000, 9))
    targets = range(1, 9)
    assert OrderRefiner().fit(X).adjacency_[1:, 1:].any()
    known = OrderRefiner(knowledge=Knowledge(sinks=targets)).fit(X)
    assert known.graph_.n_edges == len(targets) and known.adjacency_[0, 1:].all()
