"""`--scheduler` gives what the same command gives without it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from imor.cli.main import main

distributed = pytest.importorskip("distributed")

FILES = {
    # Its stamped matrices are 1% off at 1 GHz, and its output holds u'.
    "part.sp": "* t\n.param l=20n\nC1 p a 100\nL1 a b {l}\nR1 b 0 3m\nR2 p a 1k\n",
    "rail.sp": "* t\n.param r=2\nV1 a 0 2\nR1 a b {r}\nC1 b 0 1n\nI1 b 0 PWL(0 0 1n 10m 2n 0)\n"
    ".tran 0.1n 3n\n.print tran v(b)\n",
    "u.csv": "time,p\n0,0\n1e-6,1\n2e-6,0\n",
}


@pytest.fixture(scope="module")
def cluster():
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "scheduler_kwargs": scheduler}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        yield cluster


@pytest.mark.parametrize(
    "line",
    [
        "sweep part.sp --ports p --vary l=10n:40n --band 1k:1G",
        "sweep part.sp --ports p --vary l=10n:40n --input u.csv",
        "sweep rail.sp --vary r=1:3 --monte-carlo 3",
        "drop rail.sp --scenario 1 2 3",
    ],
)
def test_the_workers_give_the_same_table(cluster, line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    state = cluster.workers[0].state
    before = state.executed_count
    assert main([*line.split(), "-o", "there.csv", "--scheduler", cluster.scheduler_address]) == 0
    assert state.executed_count > before
    assert main([*line.split(), "-o", "here.csv"]) == 0
    there, here = (np.genfromtxt(f"{name}.csv", delimiter=",", skip_header=1) for name in ("there", "here"))
    there, here = there[:, 1:], here[:, 1:]  # the first column of a drop holds names
    assert np.isfinite(here).all()
    assert_allclose(there, here, rtol=1e-8, atol=1e-14)
