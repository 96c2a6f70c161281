"""Table validation: from whatever the user holds to numbers, labels and category levels."""

from sklearn_rcd._table._align import check_same_columns, read_like, with_blank
from sklearn_rcd._table._flaws import category_remedy
from sklearn_rcd._table._grouping import read_grouped, split_groups
from sklearn_rcd._table._memory import require_memory
from sklearn_rcd._table._missing_codes import Codes, read_declaration, without_values
from sklearn_rcd._table._notices import (
    MissingPlan,
    Suspicion,
    find_codes,
    find_products,
    find_suspicions,
    plan_missing,
)
from sklearn_rcd._table._read import (
    declared_columns,
    find_missing,
    name_columns,
    read_table,
    with_column,
)
from sklearn_rcd._table._row_facts import read_weighted, split_off, split_weights, without_columns
from sklearn_rcd._table._row_groups import Groups
from sklearn_rcd._table._row_order import Shortcut, centers_and_scales, evenly_spaced
from sklearn_rcd._table._row_weights import Weights, tally
from sklearn_rcd._table._sources import is_dask, load, read_labels, refuse_unknown_container
from sklearn_rcd._table._time import (
    Clock,
    Lagged,
    LaggedTable,
    Series,
    Times,
    are_lagged,
    counted_times,
    packed_dates,
    read_times,
    refuse_unread_column,
    split_dates,
    split_named_times,
    unread_times,
)
from sklearn_rcd._table._validated import (
    Schema,
    Table,
    decode,
    make_frame,
    publish,
    recode,
    restore,
    set_feature_attributes,
)
