"""
On a Dask cluster
=================

This script starts two worker processes on this machine. With the address of a scheduler in place
of the ``LocalCluster``, the same code runs on many machines.
"""

import dask.array as da
import joblib
from dask.distributed import Client, LocalCluster

from sklearn_rcd import RSLDiamondFree
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.metrics import skeleton_f1

# Worker processes import this file, and must not start clusters of their own.
if __name__ == "__main__":
    sem = make_sem(20_000, 30, random_state=0)

    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster),
    ):
        # A tall table: the workers reduce their rows to moments, and only those come back.
        model = RSLDiamondFree().fit(da.from_array(sem.data, chunks=(5000, -1)))
        print(f"Skeleton F1 from a Dask array: {skeleton_f1(sem.graph, model.graph_):.2f}")

        # Many fits: whatever n_jobs spreads goes to the cluster.
        with joblib.parallel_config(backend="dask"):
            bootstrap = BootstrapDiscovery(RSLDiamondFree(), n_resamples=10, n_jobs=-1)
            bootstrap.fit(sem.data)
        print(f"Skeleton F1 of the consensus: {skeleton_f1(sem.graph, bootstrap.graph_):.2f}")
