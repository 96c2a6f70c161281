"""The parts of the tests' docstrings that several of them share."""

from sklearn_rcd._docstrings import fill_placeholders

_CATEGORICAL = """\
categorical : list of int or str, boolean mask or "all", default=None
        Columns that are categorical besides those of bool, string or categorical type, such as
        integer codes."""

_MISSING_POLICIES = """\
"auto" models the gaps and uses every row, which is right if whether a value is missing
        depends only on values that were observed. "raise" refuses gaps. "testwise" uses in each
        query the rows that are complete in its columns, and "listwise" only those that are complete
        in all columns."""

_MISSING = f"""\
missing : {{"auto", "raise", "testwise", "listwise"}}, default="raise"
        {_MISSING_POLICIES}"""

_READING = """\
reading : object, default=None
        What `AutoTest` decided, on a test that it chose: codes for missing values and for
        categories, and the form of the numbers. It makes a clone answer alike."""

_ATTRIBUTES = """\
n_samples_ : int
        Number of rows used.
    n_features_in_ : int
        Number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Column names, if all are strings."""

_CONTINGENCY_PARAMETERS = """\
sparse_correction : bool, default=True
        Many small strata inflate the statistic under the null. Where its mean under shuffling
        within strata exceeds the degrees of freedom by ``sqrt(2 * dof) / 2``, half a standard
        deviation, that mean takes their place. False always gives the textbook p-value.
    categorical : list of int or str, boolean mask or "all", default=None
        Columns to accept as categories although they hold fractions or very many values."""

with_shared_docs = fill_placeholders(
    categorical=_CATEGORICAL,
    missing=_MISSING,
    missing_policies=_MISSING_POLICIES,
    reading=_READING,
    attributes=_ATTRIBUTES,
    contingency_parameters=_CONTINGENCY_PARAMETERS,
)
