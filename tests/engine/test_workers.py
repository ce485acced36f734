"""The user's own dask client."""

import dask.array as da
import pytest

from hsisub.engine import workers
from hsisub.engine.threads import compute
from scenes import mixture, quick


def test_a_client_without_workers_stops_and_with_one_computes(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "NO_WORKER_SECONDS", 0.1)
    monkeypatch.setattr(workers, "POLL_SECONDS", 0.05)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    options["protocol"] = "tcp"
    with distributed.LocalCluster(n_workers=0, **options) as local, local.get_client() as client:
        with pytest.raises(ConnectionError, match="No worker is left"):
            quick(mixture(3, shape=(20, 20)).cube)
        monkeypatch.undo()  # a busy machine's scheduler may take over 0.1 s to answer
        local.scale(1)
        client.wait_for_workers(1)
        numbers = da.arange(10, chunks=3)
        assert compute({"sum": numbers.sum()}, numbers.max()) == ({"sum": 45}, 9)
        with pytest.raises(ZeroDivisionError):
            compute(numbers.map_blocks(lambda block: 1 / 0, dtype=int))
