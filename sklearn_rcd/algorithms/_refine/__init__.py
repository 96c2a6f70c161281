"""The search for the DAG of least penalised deviance."""

from sklearn_rcd.algorithms._refine._parent_choice import ParentChoice, Penalty
from sklearn_rcd.algorithms._refine._refinement import refine
