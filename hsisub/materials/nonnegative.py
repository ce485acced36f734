"""Non-negative least squares for many pixels at once.

In: the products of ``(endmember, band)`` spectra ``E`` with themselves and with the pixels.
Out: for each pixel ``y``, the weights ``w >= 0`` that minimise ``|y - w E|^2``, optionally with
``sum(w) = 1``.

The method is block principal pivoting (Kim and Park 2011, doi:10.1137/110821172). Each pixel has a
set of *used* endmembers, the paper's passive set. The normal equations are solved for those, with
the other weights at 0. That is the optimum unless a used weight is negative, or the error's
gradient for an unused one is. An *exchange* moves such violators out of or into the set.

Exchanges are quick for a few distinct spectra, but may cycle or lose their digits among many that
are nearly dependent. Pixels whose weights fail the conditions above are solved again, one by one,
by Lawson and Hanson's method (Solving Least Squares Problems, 1974), which SciPy has.

The helpers solve ``weights @ system = targets``. `system` is ``(unknown, unknown)``; `targets`,
`used` and the weights are ``(pixel, unknown)``. The unknowns are the `count` weights, followed
under ``sum(w) = 1`` by its Lagrange multiplier, which is always used and may have either sign.
"""

from __future__ import annotations

import numpy as np

from hsisub._types import Flags, Floats, Integers
from hsisub.kernels import calls

#: Added to the diagonal of ``E @ E.T``, as a fraction of its mean. It keeps the system solvable if
#: two endmembers are equal; they then get equal weights.
RIDGE = 1e-12
#: A weight or gradient is negative only below ``-TOLERANCE * sum(|targets|)``; less is rounding.
TOLERANCE = 1e-10
#: The first exchanges move all of a pixel's violators at once. That is quick but can cycle, so
#: after `BLOCK_EXCHANGES` only the first violator moves. Chosen by judgement.
BLOCK_EXCHANGES = 8
#: The search stops after ``BLOCK_EXCHANGES + SINGLE_EXCHANGES * count`` exchanges.
SINGLE_EXCHANGES = 20
#: With more endmembers than this, Lawson and Hanson's method is the quicker from the start.
MAX_PIVOTED = 40
#: Weights are accepted if no condition is missed by more than this, measured as for `TOLERANCE`.
ACCEPTED_VIOLATION = 1e-6
#: Lawson and Hanson's method may take this many steps for each endmember. It needs about one.
MAX_STEPS_PER_ENDMEMBER = 50
#: The limit on ``pixels * unknowns^2`` in one stack of systems: 8 MiB of float64.
MAX_MATRIX_ENTRIES = 2**20
#: Up to this number of pixels, solving each is quicker than grouping them. It affects only speed.
MAX_UNGROUPED_PIXELS = 128
#: An inverse takes about as long as six solutions, so pixels with the same used set share one only
#: if such groups average more pixels than this.
INVERSE_COST = 6


def nonnegative(
    gram: Floats,
    products: Floats,
    *,
    sum_to_one: bool = False,
    start: Flags | None = None,
    allowed: Flags | None = None,
) -> Floats:
    """Return the ``(pixel, endmember)`` weights, none negative, that rebuild each pixel best.

    `gram` is ``E @ E.T`` and `products` is ``pixels @ E.T`` for ``(endmember, band)`` spectra.
    `start` and `allowed` are ``(pixel, endmember)`` flags: a guess at the weights above zero, which
    saves time, and the only weights that may be. Under `sum_to_one` they have one more column.

    Examples
    --------
    >>> spectra, pixels = np.eye(2), np.array([[0.2, 0.6], [2.0, -1.0]])
    >>> nonnegative(spectra @ spectra.T, pixels @ spectra.T).round(6)
    array([[0.2, 0.6],
           [2. , 0. ]])
    >>> nonnegative(spectra @ spectra.T, pixels @ spectra.T, sum_to_one=True).round(6)
    array([[0.3, 0.7],
           [1. , 0. ]])
    """
    count = len(gram)
    scale = np.trace(gram) / count or 1.0
    system = gram / scale + RIDGE * np.eye(count)
    targets = products / scale
    if sum_to_one:
        system = np.block([[system, np.ones((count, 1))], [np.ones(count), 0]])
        targets = np.column_stack([targets, np.ones(len(targets))])
    if count > MAX_PIVOTED:
        return _lawson_hanson(system, targets, allowed, count)
    settle = _settle_compiled if count and calls.is_compiled() else _settle
    weights, unsolved = settle(system, targets, allowed if start is None else start, allowed, count)
    if len(unsolved):
        own_allowed = None if allowed is None else allowed[unsolved]
        weights[unsolved] = _lawson_hanson(system, targets[unsolved], own_allowed, count)
    return weights


def _settle(
    system: Floats, targets: Floats, used: Flags | None, allowed: Flags | None, count: int
) -> tuple[Floats, Integers]:
    """Return the weights that exchanges find, and the pixels in which they are not the optimum."""
    if used is not None:
        weights = _pivot(system, targets, used, allowed, count)
    else:
        # Using every endmember takes one inverse, and is already right where no weight is negative.
        weights = targets @ np.linalg.inv(system)
        negative = weights < 0
        negative[:, count:] = False
        rows = _rows_with_any(negative)
        weights[rows] = _pivot(system, targets[rows], ~negative[rows], None, count)
    return np.maximum(weights[:, :count], 0), _unsolved(system, targets, weights, allowed, count)


def _settle_compiled(
    system: Floats, targets: Floats, used: Flags | None, allowed: Flags | None, count: int
) -> tuple[Floats, Integers]:
    """Do as `_settle` does, in C."""
    if len(system) > count:
        # Under sum(w) = 1 the Gram matrix may be singular. Adding sum(w)^2 to the error makes it
        # positive definite, as the kernel needs, and changes only the Lagrange multiplier.
        system = system + np.pad(np.ones((count, count)), (0, 1))
    weights, is_unsolved = calls.settle(
        system,
        targets,
        used,
        allowed,
        count,
        tolerance=TOLERANCE,
        accepted_violation=ACCEPTED_VIOLATION,
        block_exchanges=BLOCK_EXCHANGES,
        max_exchanges=_max_exchanges(count),
    )
    return weights, is_unsolved.nonzero()[0]


def _max_exchanges(count: int) -> int:
    return BLOCK_EXCHANGES + SINGLE_EXCHANGES * count


def _unsolved(
    system: Floats, targets: Floats, weights: Floats, allowed: Flags | None, count: int
) -> Integers:
    """Return the pixels whose weights miss the Karush-Kuhn-Tucker conditions.

    Those say that ``min(weight, gradient) = 0`` for each weight, and that the sum's equation holds.
    """
    gradients = weights @ system - targets
    violations = np.minimum(weights, gradients)
    violations[:, count:] = gradients[:, count:]
    if allowed is not None:
        violations *= allowed
    slack = ACCEPTED_VIOLATION * (np.abs(targets) @ np.ones((len(system), 1)))
    return _rows_with_any(np.abs(violations) > slack)


def _lawson_hanson(system: Floats, targets: Floats, allowed: Flags | None, count: int) -> Floats:
    """Return the ``(pixel, endmember)`` weights by SciPy's `nnls`, a pixel at a time.

    With ``R' R`` the Gram matrix and ``R' y`` a pixel's products, the error is ``|R w - y|^2``.
    Under ``sum(w) = 1`` it equals ``|(R - y 1') w|^2``. The ``v >= 0`` that minimises
    ``|(R - y 1') v|^2 + (sum(v) - 1)^2`` is a multiple of that optimum, so ``w = v / sum(v)``.
    """
    from scipy.optimize import nnls

    eigenvalues, eigenvectors = np.linalg.eigh(system[:count, :count])
    is_spanned = eigenvalues > 2 * RIDGE
    roots, axes = np.sqrt(eigenvalues[is_spanned]), eigenvectors[:, is_spanned]
    factor, points = (axes * roots).T, targets[:, :count] @ (axes / roots)
    sum_to_one, max_steps = len(system) > count, MAX_STEPS_PER_ENDMEMBER * count
    weights = np.zeros((len(points), count))
    for row, point in enumerate(points):
        columns = slice(None) if allowed is None else allowed[row, :count]
        matrix, wanted = factor[:, columns], point
        if sum_to_one:
            matrix = np.vstack([matrix - point[:, None], np.ones(matrix.shape[1])])
            wanted = np.append(np.zeros(len(point)), 1)
        try:
            weights[row, columns] = nnls(matrix, wanted, maxiter=max_steps)[0] if matrix.size else 0
        except RuntimeError:
            raise ValueError(
                f"No abundances were found for these {count} endmembers in {max_steps} steps. "
                "Unmix with fewer spectra, or with more distinct ones."
            ) from None
    return weights / weights.sum(axis=1, keepdims=True) if sum_to_one else weights


def _pivot(
    system: Floats, targets: Floats, used: Flags, allowed: Flags | None, count: int
) -> Floats:
    """Return the optimal weights, by exchanges that start from the `used` sets."""
    weights = solved = _solve(system, targets, used)
    rows = np.arange(len(targets))
    for exchange in range(_max_exchanges(count)):
        violated = _violations(system, targets, used, solved)
        violated[:, count:] = False
        if allowed is not None:
            violated &= allowed[rows]
        unsettled = _rows_with_any(violated)
        if not len(unsettled):
            break
        rows, targets = rows[unsettled], targets[unsettled]
        used, violated = used[unsettled], violated[unsettled]
        if exchange >= BLOCK_EXCHANGES:
            violated &= violated.cumsum(axis=1) == 1  # the first of each row
        used ^= violated
        weights[rows] = solved = _solve(system, targets, used)
    return weights


def _rows_with_any(flags: Flags) -> Integers:
    # On short rows a product is quicker than flags.any(axis=1).
    return np.flatnonzero(flags @ np.ones(flags.shape[1], bool))


def _violations(system: Floats, targets: Floats, used: Flags, weights: Floats) -> Flags:
    """Flag the weights that are negative, and the unused ones that would lower the error."""
    slack = TOLERANCE * (np.abs(targets) @ np.ones((len(system), 1)))
    gradients = weights @ system - targets
    return np.where(used, weights, gradients) < -slack


def _solve(system: Floats, targets: Floats, used: Flags) -> Floats:
    """Solve for each pixel's `used` unknowns, with the others at zero, by the quickest route."""
    n_pixels, size = len(used), len(system)
    if n_pixels * size**2 > MAX_MATRIX_ENTRIES and n_pixels > 1:
        halves = (slice(n_pixels // 2), slice(n_pixels // 2, None))
        return np.concatenate([_solve(system, targets[half], used[half]) for half in halves])
    if n_pixels <= MAX_UNGROUPED_PIXELS:
        # The identity stands in for the rows and columns of the unused unknowns.
        systems = np.where(_used_entries(used), system, np.eye(size))
        return np.linalg.solve(systems, (targets * used)[..., None])[..., 0]
    # One number identifies each used set, since no two subsets of these roots have the same sum.
    keys = used @ np.sqrt(np.arange(size) + np.pi)
    _, first_of_group, group_of_pixel = np.unique(keys, return_index=True, return_inverse=True)
    if n_pixels <= INVERSE_COST * len(first_of_group):
        return _solve_by_size(system, targets, used)
    entries = _used_entries(used[first_of_group])
    inverses = np.linalg.inv(np.where(entries, system, np.eye(size))) * entries
    return np.einsum("pij,pj->pi", inverses[group_of_pixel], targets)


def _used_entries(used: Flags) -> Flags:
    """Flag the ``(pixel, unknown, unknown)`` entries of the system that join two used unknowns."""
    return used[:, :, None] & used[:, None, :]


def _solve_by_size(system: Floats, targets: Floats, used: Flags) -> Floats:
    """Solve small systems of the `used` unknowns alone, in a stack for each size of system.

    That saves time where each pixel holds few of many endmembers.
    """
    solved, sizes = np.zeros(targets.shape), np.count_nonzero(used, axis=1)
    for size in np.unique(sizes[sizes > 0]):
        rows = np.flatnonzero(sizes == size)
        columns = np.nonzero(used[rows])[1].reshape(len(rows), size)
        flat_entries = len(system) * columns[:, :, None] + columns[:, None, :]
        systems = system.take(flat_entries)
        places = rows[:, None], columns
        solved[places] = np.linalg.solve(systems, targets[places][..., None])[..., 0]
    return solved
