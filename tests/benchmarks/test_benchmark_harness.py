import sys
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from sklearn.utils import Bunch

from benchmarks import _reference, _tables
from benchmarks.__main__ import main
from benchmarks._measure import Result, best_run, compare, tabulate, total
from benchmarks._workloads import FittedNetwork
from sklearn_rcd.graphs import dag_to_cpdag

ROWS = [{"method": "a", "F1": 0.9, "tests": 12345}, {"method": "b", "tests": None, "s": 123.4}]


def replace_benchmark(monkeypatch, name, run):
    module = SimpleNamespace(__doc__="A title.\n\nMore.", run=run)
    monkeypatch.setitem(sys.modules, f"benchmarks.{name}", module)


def test_full_run_writes_the_table_and_the_environment(monkeypatch, tmp_path):
    replace_benchmark(monkeypatch, "wide", lambda quick: ROWS)
    assert main(["wide", "--quick", "--output", str(tmp_path)]) == 0
    assert not list(tmp_path.iterdir())
    assert main(["wide", "--output", str(tmp_path)]) == 0
    assert (tmp_path / "wide.rst").read_text() == (
        ".. table:: A title (``python -m benchmarks wide``)\n\n"
        "   ======  =====  ======  ===\n"
        "   method  F1     tests   s\n"
        "   ======  =====  ======  ===\n"
        "   a       0.900  12,345  n/a\n"
        "   b       n/a    n/a     123\n"
        "   ======  =====  ======  ===\n"
    )
    assert np.__version__ in (tmp_path / "environment.rst").read_text()


def test_missing_reference_data_skips(monkeypatch, capsys):
    monkeypatch.delenv("RCD_REFERENCE_DATA", raising=False)
    replace_benchmark(monkeypatch, "discrete", lambda quick: _reference.discrete("child"))
    assert main(["discrete", "--quick"]) == 0
    assert "skipped; set RCD_REFERENCE_DATA" in capsys.readouterr().out


def test_a_failure_is_reported_and_the_rest_still_run(monkeypatch, capsys):
    replace_benchmark(monkeypatch, "wide", lambda quick: 1 / 0)
    replace_benchmark(monkeypatch, "scaling", lambda quick: ROWS)
    assert main(["wide", "scaling", "--quick"]) == 1
    printed = capsys.readouterr()
    assert "12,345" in printed.out
    assert "Failed: wide." in printed.err


def test_unknown_name_lists_the_known(capsys):
    with pytest.raises(SystemExit):
        main(["wid"])
    assert "no benchmark is named wid; choose from" in capsys.readouterr().err


@pytest.mark.parametrize(("patience", "best"), [(1, 2.0), (3, 1.5), (100, 0.5)])
def test_short_timings_are_repeated(patience, best):
    times = iter([2.0, 1.5, 0.5, 0.1])
    assert best_run(lambda X: Result(None, next(times)), None, patience).seconds == best


def test_rows_hold_means_and_ratios():
    chain, collider = nx.DiGraph(["ab", "bc"]), nx.DiGraph(["ab", "cb"])
    tables = [Bunch(data=2.0, graph=chain), Bunch(data=4.0, graph=collider)]
    learners = {
        "floor": lambda X: Result(None, 0.5),
        "fixed": lambda X: Result(dag_to_cpdag(chain), X, 10),
    }
    scores = compare(learners, tables)
    assert scores["fixed"] == {"skeleton F1": 1, "SHD": 1, "CI tests": 10, "seconds": 3}
    assert scores["floor"]["SHD"] is None
    assert [row["time / floor"] for row in tabulate("w", scores, floor="floor")] == [1, 6]
    twice = total([scores["fixed"]] * 2)
    assert twice == {"skeleton F1": 1, "SHD": 2, "CI tests": 20, "seconds": 6}


@pytest.mark.usefixtures("reference_data")
def test_reference_readers():
    data, dag = _reference.discrete("child")
    assert (data.shape, list(data), dag.number_of_edges()) == ((10_000, 20), list(dag), 25)
    assert _reference.network("alarm").number_of_edges() == 46
    assert list(_reference.real("sachs")) == list(_reference.sachs_consensus())
    assert tuple(_reference.published_table3()) == _reference.TABLE3


@pytest.mark.usefixtures("reference_data")
def test_fitted_network_keeps_its_published_parameters():
    sem = FittedNetwork("ecoli70", 20_000).draw()
    cause, effect = (sem.data[:, sem.feature_names.index(name)] for name in ("icdA", "aceB"))
    assert sem.dag.number_of_edges() == 70
    assert np.var(effect - 1.0464 * cause) == pytest.approx(0.0853, rel=0.05)


@pytest.mark.usefixtures("reference_data")
@pytest.mark.parametrize(("name", "n_edges"), [("alarm", 46), ("hailfinder", 66), ("mildew", 46)])
def test_published_networks_are_read_whole(name, n_edges):
    assert _tables.network(name, 0, 50).dag.number_of_edges() == n_edges
