"""From statistics to log p-values, singly and in bulk."""

from sklearn_rcd.ci_tests._queries._contingency import (
    StratifiedQueries,
    table_queries,
    untestable_pairs,
)
from sklearn_rcd.ci_tests._queries._fisher import fisher_queries
from sklearn_rcd.ci_tests._queries._log_tails import log_chi2_tail
from sklearn_rcd.ci_tests._queries._protocol import UNTESTABLE, Queries, SubsetQueries
from sklearn_rcd.ci_tests._queries._selection import QueriesGiven
from sklearn_rcd.ci_tests._queries._users import UsersQueries, locate_queries
from sklearn_rcd.ci_tests._queries._wilks import wilks_queries
