import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from gbcore import DataError
from gbcore.simulation.sweeps import sweep

GRID = {"size": [3, 150], "seed": range(3)}


@pytest.fixture
def experiment():
    def run(size, seed):  # local, as in a notebook: it has to travel by value
        matrix = np.random.default_rng(seed).standard_normal((size, size))
        threads = max(
            pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
        )
        return {"norm": np.linalg.norm(matrix @ matrix, 2), "threads": threads}

    return run


def test_rows_follow_the_grid(capsys):
    table = sweep(lambda a, b: a * b, {"a": [1, 2], "b": iter([10, 20])}, progress=False)
    assert list(table) == ["a", "b", "result"]
    assert table.to_numpy().tolist() == [[1, 10, 10], [1, 20, 20], [2, 10, 20], [2, 20, 40]]
    assert capsys.readouterr() == ("", "")


def test_progress_counts_the_calls(capsys):
    sweep(lambda a: a, {"a": range(3)})
    assert "3/3" in capsys.readouterr().err


def test_workers_change_nothing_and_the_callers_threads_come_back(experiment):
    with threadpool_limits(2):
        before = threadpool_info()
        alone = sweep(experiment, GRID, progress=False)
        assert threadpool_info() == before
    assert (alone["threads"] == 1).all()
    together = sweep(experiment, GRID, workers=2, progress=False)
    pd.testing.assert_frame_equal(alone, together, check_exact=True)


def test_a_dask_cluster_gives_the_same_table(experiment):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, n_workers=2, threads_per_worker=1, **local) as client:
        table = sweep(experiment, GRID, client=client, progress=False)
        hosts = sweep(
            lambda i: distributed.get_worker().address,
            {"i": range(4)},
            client=client,
            progress=False,
        )
        assert set(hosts["result"]) <= set(client.nthreads())
    pd.testing.assert_frame_equal(table, sweep(experiment, GRID, progress=False), check_exact=True)


def test_a_failure_names_its_parameters():
    with pytest.raises(ZeroDivisionError) as caught:
        sweep(lambda a: 1 / a, {"a": [1, 0]}, progress=False)
    assert caught.value.__notes__ == ["in the sweep, at {'a': 0}"]


@pytest.mark.parametrize(
    ("grid", "workers", "message"),
    [
        ({"a": 3}, 1, "must list"),
        ({"a": "abc"}, 1, "must list"),
        ({"a": []}, 1, "size of grid"),
        ([1, 2], 1, "grid must map"),
        ({"a": [1]}, 0, "workers"),
        ({"a": [1]}, 1, "also names"),
    ],
)
def test_bad_sweeps_are_refused(grid, workers, message):
    with pytest.raises(DataError, match=message):
        sweep(lambda a: {"a": 0}, grid, workers=workers, progress=False)


def test_a_progress_bar_makes_no_lock_for_processes():
    code = "import sys, gbcore; gbcore.sweep(lambda a: a, {'a': [1]}); "
    code = f"import multiprocessing as mp; mp.RLock = lambda: sys.exit('a lock'); {code}"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0 and "1/1" in done.stderr, done.stderr
