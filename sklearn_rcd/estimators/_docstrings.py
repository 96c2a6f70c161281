"""The parts of the estimators' docstrings that are the same for all."""

from sklearn_rcd._docstrings import fill_placeholders

_SEARCH_PARAMETERS = """\
ci_test : CI test, str or callable, default="auto"
        A test from :mod:`sklearn_rcd.ci_tests` (it is cloned), its name, such as "fisher_z", or a
        function ``func(x, y, z, X)``. "auto" picks the test that explains the table best; see
        `~sklearn_rcd.ci_tests.AutoTest`.
    alpha : float, default=0.01
        Level of the local tests. A p-value above it means independent.
    boundary : str, array-like of shape (n_features, n_features) or callable, default="auto"
        How the first Markov boundaries are found: "total_conditioning", "grow_shrink", a boolean
        matrix (either of two entries links a pair), or a function of X that returns one. "auto"
        picks from the test and the shape of X.
    boundary_alpha : float, default=None
        Level of the boundary tests. None is ``min(alpha, 2 / n_features**2)``.
    refresh_boundaries : bool or "auto", default="auto"
        Whether a boundary that lost a member is selected anew, which recovers neighbours hidden
        by paths that nearly cancel. False is the paper's update. "auto" refreshes for the tests
        it is known to help, unless `boundary` gives the boundaries.
    on_collinear : {"warn", "raise"}, default="warn"
        A constant column, or an exact function of earlier ones, is left isolated with a warning,
        or refused.
    max_exhaustive_size : int or "auto", default="auto"
        The largest boundary whose subsets are all searched. Past it a polynomial search takes
        over, with a warning. "auto" is 12, and less for tests that are slow. Values above 24
        count as 24."""

_COMMON_PARAMETERS = """\
knowledge : Knowledge, default=None
        Background knowledge. It always holds in the result.
    max_time : float, default=None
        Seconds after which the fit stops, warns, and returns the best sparse graph that it has.
        Pairs that it had no time to test are no edges. If reading the table would take over half of
        the time, the default test settles for a cheaper reading. See :ref:`bounds`.
    n_jobs : int, default=None
        The number of threads for the built-in tests and for restarts, or of joblib workers for slow
        tests. It does not change the result.
    verbose : bool, default=False
        Whether to show a progress bar per stage."""

_ATTRIBUTES = """\
graph_ : CausalGraph
        The learned graph, with every edge mark.
    adjacency_ : ndarray of shape (n_features, n_features), dtype int8
        i --> j is ``[i, j] = 1, [j, i] = 0``; every other kind of edge is 1 both ways.
    sepsets_ : mapping
        ``sepsets_[i, j]`` is a frozenset of column positions that separates a non-adjacent pair:
        the one testing established, else one in `graph_`, else None. An edge is a KeyError. After
        `OrderRefiner`'s search, a tested set need not separate in `graph_` too.
    markov_boundaries_ : list of frozenset
        Each column's Markov boundary in `graph_`.
    removal_order_ : ndarray of shape (n_features,)
        The columns in order of elimination. This is not a causal order.
    n_forced_removals_ : int
        How often no variable tested removable, so that the least bad one was removed.
    complete_ : bool
        False if `max_time`, `max_exhaustive_size` or another bound on the work cut the fit short.
    knowledge_conflicts_ : list of tuple
        ``(kind, a, b)`` wherever the data clearly dispute `knowledge` about columns a and b: the
        same learner, unaided, finds otherwise.
    ci_test_ : CI test
        The fitted test.
    ci_test_count_ : int
        The number of tests evaluated, in bulk or singly; cache hits do not count.
    ci_test_count_by_stage_ : dict
        That count, by stage.
    n_untestable_ : int
        How many of them were :ref:`untestable <untestable>`.
    stage_times_ : dict
        Seconds spent, by stage.
    n_samples_ : int
        The number of rows that were used.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings."""

with_shared_docs = fill_placeholders(
    search_parameters=_SEARCH_PARAMETERS,
    common_parameters=_COMMON_PARAMETERS,
    attributes=_ATTRIBUTES,
)
