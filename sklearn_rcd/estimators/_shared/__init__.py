"""What learners and meta-estimators have in common: parameters, and what a fit can be asked."""

from sklearn_rcd.estimators._shared._basis import arrowhead_bases, direction_bases
from sklearn_rcd.estimators._shared._edge_table import edge_strengths, link_of
from sklearn_rcd.estimators._shared._evidence import Evidence, evidence_of
from sklearn_rcd.estimators._shared._graph_model import GraphModel
from sklearn_rcd.estimators._shared._lags import LagsRows, explain_series, read_node
from sklearn_rcd.estimators._shared._nested import NestedDefault
from sklearn_rcd.estimators._shared._notebook import ShowsGraph
from sklearn_rcd.estimators._shared._record import Findings, FitRecord, findings_of, fit_record
from sklearn_rcd.estimators._shared._summary import write_summary
from sklearn_rcd.estimators._shared._test_owner import Attributes, CITestUser, unfitted_test
