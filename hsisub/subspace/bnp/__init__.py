"""Bayesian nonparametric PCA: the subspace, its uncertainty, and materials in a few pixels."""

from hsisub.subspace.bnp.clustering import Clustering, cluster
from hsisub.subspace.bnp.components import usage
from hsisub.subspace.bnp.method import estimate

__all__ = ["Clustering", "cluster", "estimate", "usage"]
