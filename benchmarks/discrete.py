"""Four Bayesian networks with 10,000 rows of categories, beside PC (chi-square, 0.01) and MIIC.

The last rows give the mean F1 and the totals of the rest.
"""

from functools import partial

from sklearn.utils import Bunch

from benchmarks import _peers, _reference
from benchmarks._measure import Row, compare, ours, tabulate, total
from sklearn_rcd import Marvel, OrderRefiner

_MIIC = "MIIC (pyAgrum)"


def run(quick: bool) -> list[Row]:
    learners = {
        "Marvel": ours(Marvel()),
        "OrderRefiner": ours(OrderRefiner(random_state=0)),
        "PC (andrey-core)": partial(_peers.pc, test="chisq"),
        _MIIC: _peers.miic,
    }
    tables = {}
    for name in ["child"] if quick else _reference.DISCRETE:
        data, dag = _reference.discrete(name)
        table = Bunch(data=data.head(1000) if quick else data, graph=dag)
        tables[name] = compare(learners, [table], patience=1)
    tables["all"] = {name: total([table[name] for table in tables.values()]) for name in learners}
    return [row for name, table in tables.items() for row in tabulate(name, table, MIIC=_MIIC)]
