"""Groups of chunks as single tasks."""

import dask
import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from hsisub.engine.grouped import compute_groups


def test_each_group_is_one_task_and_what_they_share_is_done_once():
    values, calls, sent = np.arange(12.0).reshape(6, 2), [], []

    def counted(block):
        calls.append(1)
        return block + 1

    def scheduler(tasks, keys, **options):
        sent.extend(tasks)
        return dask.get(tasks, keys)

    shared = da.from_array(values, chunks=(6, 2)).map_blocks(counted, meta=values).rechunk((2, 2))
    arrays = [(shared * 2 + 1) / 3, -shared]
    graph = HighLevelGraph.merge(*(array.dask for array in arrays))
    with dask.config.set(scheduler=scheduler):
        found = compute_groups(graph, [[(a.name, row, 0) for a in arrays] for row in (0, 2)])
    for (first, second), rows in zip(found, (values[:2] + 1, values[4:] + 1), strict=True):
        np.testing.assert_array_equal(first, (rows * 2 + 1) / 3)
        np.testing.assert_array_equal(second, -rows)
    assert len(calls) == 1
    assert len(sent) == 4  # the data, the shared step, and the two groups
