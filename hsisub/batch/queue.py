"""The jobs that wait for their turn, which grow in number when one finds several scenes."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

from hsisub.batch.folders import SceneFolders
from hsisub.batch.job import Job, Scene
from hsisub_readers.remote import cache
from hsisub_readers.remote.sources import Source


class JobQueue:
    """An iterator over the waiting jobs. It goes on after its end if more are added."""

    def __init__(
        self, scenes: Sequence[Scene], output: Path, new_job: Callable[[Scene, Path], Job]
    ) -> None:
        self._folders, self._new_job = SceneFolders(output), new_job
        self._seen: set[str] = set()
        #: Every job, waiting or not, in the order of the summary.
        self.jobs = self._jobs_for(scenes)
        self._waiting = deque(self.jobs)

    def __iter__(self) -> JobQueue:
        return self

    def __next__(self) -> Job:
        if not self._waiting:
            raise StopIteration
        return self._waiting.popleft()

    def __len__(self) -> int:
        return len(self._waiting)

    def replace(self, job: Job, scenes: Sequence[Scene]) -> None:
        """Put the scenes that a job found in its place. They come next, while a copy is cached."""
        self._folders.withdraw(job.path)
        jobs, place = self._jobs_for(scenes), self.jobs.index(job)
        self.jobs[place : place + 1] = jobs
        self._waiting.extendleft(reversed(jobs))

    def free_shared_copies(self) -> None:
        """Remove the copies that held several scenes, since no one job could."""
        shared = (job.path for job in self.jobs if isinstance(job.path, Source))
        for key in {source.key for source in shared if source.shares_copy}:
            cache.discard(key)

    def _jobs_for(self, scenes: Sequence[Scene]) -> list[Job]:
        """Return a job for each scene that has had none; catalogues may link in a circle."""
        new = [*{str(scene): scene for scene in scenes if str(scene) not in self._seen}.values()]
        self._seen.update(map(str, new))
        return list(map(self._new_job, new, self._folders.assign(new)))
