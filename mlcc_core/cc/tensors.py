"""The array operations that many terms share."""

import math

import numpy as np

from mlcc_core.model.records import Array

PANEL = 32


def contract(indices: str, first: Array, second: Array) -> Array:
    """One contraction in einsum notation, as a matrix multiplication on NumPy's BLAS.

    Unlike `numpy.einsum` it lays the product out as the result asks, and sums in the larger
    operand's order, so that operands which are already matrices are not copied.
    """
    left, right, result = indices.replace("->", ",").split(",")
    if result[0] not in left:
        left, right, first, second = right, left, second, first
    sizes = dict(zip(left + right, first.shape + second.shape, strict=True))
    summed = [index for index in (left if first.size >= second.size else right) if index not in result]
    rows, columns = ([index for index in operand if index in result] for operand in (left, right))

    def matrix(operand: Array, names: str, *groups: list[str]) -> Array:
        order = [names.index(index) for group in groups for index in group]
        return operand.transpose(order).reshape([math.prod(sizes[index] for index in g) for g in groups])

    product = matrix(first, left, rows, summed) @ matrix(second, right, summed, columns)
    made = rows + columns
    return product.reshape([sizes[index] for index in made]).transpose(
        [made.index(index) for index in result]
    )


def batches(length: int, most: int) -> list[slice]:
    """Nearly equal slices of range(length), none longer than `most` or empty."""
    count = -(-length // max(1, most))
    return [slice(length * k // count, length * (k + 1) // count) for k in range(count)]


def triangle_places(n: int) -> Array:
    """Where each element of a symmetric (n, n) matrix lies in its lower triangle, packed row by row."""
    place = np.zeros((n, n), np.intp)
    place[np.tril_indices(n)] = np.arange(n * (n + 1) // 2)
    return np.maximum(place, place.T)


def lower_rows(packed: Array, rows: slice, first: int, stop: int | None = None) -> Array:
    """M[J, rows, first:stop] from packed lower triangles. What lies above the diagonal is left unset."""
    stop = rows.stop if stop is None else stop
    block = np.empty((len(packed), rows.stop - rows.start, stop - first), packed.dtype)
    for p in range(rows.start, rows.stop):
        start, length = p * (p + 1) // 2 + first, min(stop, p + 1) - first
        block[:, p - rows.start, :length] = packed[:, start : start + length]
    return block


def mirrored(matrices: Array) -> Array:
    """Symmetric from their lower triangles: in place, and by panels that stay in the cache."""
    for rows in batches(matrices.shape[-1], PANEL):
        matrices[:, : rows.start, rows] = matrices[:, rows, : rows.start].mT
        square = matrices[:, rows, rows]
        square[:] = np.where(np.tri(square.shape[-1], dtype=bool), square, square.mT)
    return matrices


def exchanged(x: Array) -> Array:
    """x'[i,a,j,b] = x[j,a,i,b], as a view."""
    return x.swapaxes(0, 2)


def spin_adapted(x: Array) -> Array:
    """u = 2x - x' of whole, symmetric doubles."""
    u = 2 * x
    u -= exchanged(x)
    return u


def spin_adapted_block(x: Array) -> Array:
    """u for some i and j of symmetric doubles, where x' must come from swapping a and b."""
    u = 2 * x
    u -= x.swapaxes(1, 3)
    return u


def symmetrised(x: Array) -> Array:
    """𝒫 x = x[i,a,j,b] + x[j,b,i,a], made pair by pair so that the transposes stay in the cache."""
    total = np.empty(x.shape, x.dtype)
    for i, j in zip(*np.tril_indices(len(x)), strict=True):
        np.add(x[i, :, j], x[j, :, i].T, out=total[i, :, j])
        if i != j:
            total[j, :, i] = total[i, :, j].T
    return total


def commutator(matrix: Array, singles: Array) -> Array:
    """[M, R] over all orbitals, where R holds each of `singles` in its virtual-occupied block."""
    n_occupied = singles.shape[1]
    result = np.zeros((len(singles), *matrix.shape), matrix.dtype)
    result[:, :, :n_occupied] = contract("PC,mIC->mPI", matrix[:, n_occupied:], singles)
    result[:, n_occupied:] -= contract("mKA,KQ->mAQ", singles, matrix[:n_occupied])
    return result


def dress(matrices: Array, t1: Array) -> Array:
    """The X₁ transformation (1 - t₁) M (1 + t₁) of the last two indices, in place."""
    n_occupied = len(t1)
    matrices[..., :n_occupied] += matrices[..., n_occupied:] @ t1.T
    matrices[..., n_occupied:, :] -= t1.T @ matrices[..., :n_occupied, :]
    return matrices


def dress_transposed(weights: Array, t1: Array) -> Array:
    """The transpose of `dress`, in place."""
    return dress(weights.mT, -t1).mT
