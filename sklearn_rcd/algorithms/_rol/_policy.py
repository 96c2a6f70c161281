"""A small neural network that gives each remaining node its chance of being removed next.

One hidden layer is shared by all nodes. It sees a node's features in the current state and a
learned embedding of the node, and a direct path from the features runs beside it.
"""

from typing import TypeAlias

import numpy as np
from scipy.special import entr, softmax

from sklearn_rcd._typing import Floats, Indices, Mask

Weights: TypeAlias = dict[str, Floats]

_N_HIDDEN = 16
_MEAN_DECAY = 0.8
_SQUARE_DECAY = 0.99


class Policy:
    """Features have shape (n_states, n_nodes, n_features), masks (n_states, n_nodes)."""

    def __init__(self, n_nodes: int, direct: Floats, rng: np.random.Generator) -> None:
        self.weights: Weights = {
            "input": rng.normal(0, 0.5, (len(direct), _N_HIDDEN)),
            "embedding": rng.normal(0, 0.1, (n_nodes, _N_HIDDEN)),
            "output": rng.normal(0, _N_HIDDEN**-0.5, _N_HIDDEN),
            "direct": direct.copy(),
        }
        self._means = {name: np.zeros_like(w) for name, w in self.weights.items()}
        self._squares = {name: np.zeros_like(w) for name, w in self.weights.items()}
        self._n_updates = 0

    def logits(self, features: Floats, remaining: Mask) -> Floats:
        """Return the log-probability of each action, up to a constant per state."""
        return self._forward(features, remaining)[1]

    def gradient(
        self, features: Floats, remaining: Mask, actions: Indices, advantages: Floats, bonus: float
    ) -> Weights:
        """Differentiate the sum over states of advantage * log P(action) + bonus * entropy."""
        hidden, logits = self._forward(features, remaining)
        chances = softmax(logits, axis=1)
        by_logit = -chances
        by_logit[np.arange(len(actions)), actions] += 1
        by_logit *= advantages[:, None]
        terms = entr(chances)
        by_logit += bonus * (terms - chances * terms.sum(axis=1, keepdims=True))
        by_activation = by_logit[..., None] * self.weights["output"] * (1 - hidden**2)
        return {
            "input": np.tensordot(features, by_activation, ((0, 1), (0, 1))),
            "embedding": by_activation.sum(axis=0),
            "output": np.tensordot(by_logit, hidden, 2),
            "direct": np.tensordot(by_logit, features, 2),
        }

    def ascend(self, gradient: Weights, learning_rate: float) -> None:
        """Take one step of Adam (Kingma and Ba, 2015) uphill."""
        self._n_updates += 1
        for name, slope in gradient.items():
            self._means[name] += (1 - _MEAN_DECAY) * (slope - self._means[name])
            self._squares[name] += (1 - _SQUARE_DECAY) * (slope**2 - self._squares[name])
            mean = self._means[name] / (1 - _MEAN_DECAY**self._n_updates)
            square = self._squares[name] / (1 - _SQUARE_DECAY**self._n_updates)
            self.weights[name] += learning_rate * mean / (np.sqrt(square) + 1e-8)

    def _forward(self, features: Floats, remaining: Mask) -> tuple[Floats, Floats]:
        weights = self.weights
        hidden = np.tanh(features @ weights["input"] + weights["embedding"])
        logits = hidden @ weights["output"] + features @ weights["direct"]
        return hidden, np.where(remaining, logits, -np.inf)
