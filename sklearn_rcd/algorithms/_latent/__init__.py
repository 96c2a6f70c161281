"""From the best DAG to a PAG, when confounders may be hidden."""

from sklearn_rcd.algorithms._latent._by_likelihood import search_hidden
from sklearn_rcd.algorithms._latent._by_tests import prune_and_orient
from sklearn_rcd.algorithms._latent._classes import class_of_hidden_dag, without_mutual_bans
