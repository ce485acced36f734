"""Computing the chunks of several arrays on a cluster, with one task for each group of them.

An export has some thirty tasks for each chunk of the cube, nearly all of which only relabel a small
array. A cluster spends milliseconds on each, and moves their inputs between its workers. dask fuses
chains of tasks, but not those that branch from one and meet again.
"""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask
from dask.core import literal, reverse_dict
from dask.highlevelgraph import HighLevelGraph

from hsisub.engine.workers import watched_scheduler


def compute_groups(graph: HighLevelGraph, groups: Sequence[list[Any]]) -> list[Sequence[Any]]:
    """Return the values of each group of keys, from the scheduler that the user has chosen.

    Only the part of the graph that they need is sent. Whatever one group alone needs is done within
    its task. What has no inputs stays outside, since it may be data that a worker already holds.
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
            is_plain_task = key in tasks and needs[key] and key not in needs[key]
            if key not in inside and is_plain_task and needed_by[key] <= inside:
                inside.add(key)
                waiting += needs[key]
        inputs = list(set().union(*(needs[key] for key in inside)) - inside)
        own = {key: tasks.pop(key) for key in inside - {root}}
        tasks[root] = (_Group(own, inputs, keys), inputs)
    scheduler = watched_scheduler() or dask.base.get_scheduler()
    return list(scheduler(tasks, list(roots)))


@dataclass(frozen=True, eq=False, repr=False)  # dask would print the tasks, to name this one
class _Group:
    """Runs some `tasks` in turn, given the values of their `inputs`, and returns the `outputs`."""

    tasks: dict[Any, Any]
    inputs: list[Any]
    outputs: list[Any]

    def __call__(self, values: list[Any]) -> Any:
        known = {key: (literal(value),) for key, value in zip(self.inputs, values, strict=True)}
        return dask.core.get(self.tasks | known, self.outputs)
