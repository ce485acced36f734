"""Orthogonal variational PCA: the method, and the solver of its fixed point."""

from hsisub.subspace.ovpca.method import RankFit, estimate, fit_rank, rank_scores

__all__ = ["RankFit", "estimate", "fit_rank", "rank_scores"]
