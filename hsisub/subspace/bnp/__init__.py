"""Bayesian nonparametric PCA: the subspace, its uncertainty, and materials in a few pixels."""

from hsisub.subspace.bnp.clustering import Clustering, cluster_pixels
from hsisub.subspace.bnp.components import usage
from hsisub.subspace.bnp.method import estimate

__all__ = ["Clustering", "cluster_pixels", "estimate", "usage"]
