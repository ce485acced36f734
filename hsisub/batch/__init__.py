"""Analysing an archive: finding its scenes, running them anywhere, and resuming."""

from hsisub.batch.cluster import connect
from hsisub.batch.job import was_interrupted
from hsisub.batch.options import check_batch_options, split_options
from hsisub.batch.run import analyze_batch

__all__ = ["analyze_batch", "check_batch_options", "connect", "split_options", "was_interrupted"]
