"""Computing the chunks of several arrays with one task for each group of them.

An export has some thirty tasks for each chunk of the cube, nearly all of which only relabel a small
array. A thread idles while dask hands out each, and a cluster moves their inputs between its
workers. dask fuses chains of tasks, but not those that branch from one and meet again.
"""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
from dask.core import literal, reverse_dict
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from hsisub.engine.workers import watched_scheduler


def compute_groups(graph: HighLevelGraph, groups: Sequence[list[Any]]) -> list[Sequence[Any]]:
    """Return the values of each group of keys, from the scheduler that the user must have set."""
    tasks, roots = _grouped(graph, groups)
    scheduler = watched_scheduler() or dask.base.get_scheduler()
    return list(scheduler(tasks, roots))


def consume_groups(
    graph: HighLevelGraph,
    groups: Sequence[list[Any]],
    consumers: Sequence[Callable[[Sequence[Any]], None]],
) -> Delayed:
    """Return lazy work for this process that hands each group's values to its consumer."""
    name = f"hsisub-consumed-{uuid.uuid4().hex}"
    # This is what merges the slices of a cube into the reads of its file.
    fused = HighLevelGraph.from_collections(name, dict(da.optimize(graph, list(groups))))
    tasks, roots = _grouped(fused, groups)
    for root, consume in zip(roots, consumers, strict=True):
        tasks[root] = (consume, tasks[root])
    return Delayed(name, tasks | {name: roots})


def _grouped(
    graph: HighLevelGraph, groups: Sequence[list[Any]]
) -> tuple[dict[Any, Any], list[Any]]:
    """Return the part of a graph that some groups of keys need, and a new key for each group.

    Whatever one group alone needs is done within its task. What has no inputs stays outside, since
    it may be data that a worker already holds.
    """
    name = f"hsisub-group-{uuid.uuid4().hex}"
    roots = {(name, number): keys for number, keys in enumerate(groups)}
    culled = graph.cull({key for keys in groups for key in keys})
    tasks, needs = dict(culled), dict(culled.get_all_dependencies())
    needs |= {root: set(keys) for root, keys in roots.items()}
    needed_by = reverse_dict(needs)
    for root, keys in roots.items():
        inside, waiting = {root}, list(keys)
        while waiting:
            key = waiting.pop()
            # A cluster's future is not among the tasks, or else stands as its own input.
            is_plain_task = key in tasks and needs[key] and key not in needs[key]
            if key not in inside and is_plain_task and needed_by[key] <= inside:
                inside.add(key)
                waiting += needs[key]
        inputs = list(set().union(*(needs[key] for key in inside)) - inside)
        own = {key: tasks.pop(key) for key in inside - {root}}
        tasks[root] = (_Group(own, inputs, keys), inputs)
    return tasks, list(roots)


@dataclass(frozen=True, eq=False, repr=False)  # dask would print the tasks, to name this one
class _Group:
    """Runs some `tasks` in turn, given the values of their `inputs`, and returns the `outputs`."""

    tasks: dict[Any, Any]
    inputs: list[Any]
    outputs: list[Any]

    def __call__(self, values: list[Any]) -> Any:
        known = {key: (literal(value),) for key, value in zip(self.inputs, values, strict=True)}
        return dask.core.get(self.tasks | known, self.outputs)
