"""Electron repulsion integrals between two lists of products, by McMurchie and Davidson's scheme.

    (αβ|K) = Σ_primitives Σ_h E[αβ, h] Σ_g (-1)^|g| E[K, g] R[h + g]

R are the derivatives of the repulsion of two unit Gaussian charges with respect to their separation. A ket
may also be a single fitting function. Only the wanted products of a pair of shells are computed, and WIDTH
pairs of shells at once, which makes this several times faster than a library of shell quartets.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from mlcc_core.basis import hermite
from mlcc_core.basis.families import Families
from mlcc_core.basis.products import Charges, Products, count, expand
from mlcc_core.model.records import Array
from mlcc_core.runtime.compiled import compiled
from mlcc_core.runtime.lanes import (
    WIDTH,
    any_below,
    gather,
    load,
    splat,
    sqrt,
    store,
    where_below,
    whole_part,
)

APART = 48.0  # from this argument on, the Boys function has its asymptotic form
STEP, TERMS = 1 / 16, 7  # of its table and Taylor series
ROWS = round(APART / STEP) + 1


class Tables(NamedTuple):
    boys: Array  # [n, row]: the Taylor coefficients of F_n, and then the exponential
    recursion: Array
    sums: Array  # [g, h]: the number of h + g


def fill(
    families: Families, bras: Products, kets: Charges, cutoff: float, out: Array, batches: Array
) -> None:
    """out[bra, ket] for these `batches` of the bras. Primitives whose two bounds give less than `cutoff` go.

    The bits of an integral do not depend on which other kets, or which other batches, are asked for.
    """
    tables = _tables(2 * int(families.degrees.max()), int(kets.degrees.max()))
    _fill(families, bras, kets, tables, cutoff, out, np.ascontiguousarray(batches))


@cache
def _tables(bra_degree: int, ket_degree: int) -> Tables:
    top, arguments = bra_degree + ket_degree, STEP * np.arange(ROWS)
    values, boys = hermite.boys_function(top + TERMS, arguments), np.empty((top + 1, ROWS, TERMS + 1))
    for term in range(TERMS):
        boys[..., term] = values[:, term : term + top + 1].T / math.factorial(term)
    boys[..., TERMS] = np.exp(-arguments)
    sums = hermite.index_of(hermite.powers(ket_degree)[:, None] + hermite.powers(bra_degree))
    return Tables(boys, hermite.recursion(top).astype(np.uint32), sums.astype(np.uint32))


@compiled(inline="always")
def _derivatives(
    degree: int, apart: Array, width: Array, boys: Array, recursion: Array, F: Array, R: Array
) -> None:
    """R up to `degree`, for the separation in `apart` and the summed inverse exponents `width`."""
    squared = (
        load(apart, 0) * load(apart, 0) + load(apart, 1) * load(apart, 1) + load(apart, 2) * load(apart, 2)
    )
    reach = APART * width
    root = 1.0 / sqrt(where_below(squared, reach, width, squared))
    square, far = root * root, root
    if any_below(squared, reach):
        argument = squared * square
        row = whole_part(argument * (1 / STEP) + 0.5)
        shift, places = row * STEP - argument, (row + degree * ROWS) * (TERMS + 1)
        value, exponential = gather(boys, places, TERMS - 1), splat(1.0)
        for term in range(TERMS - 1, 0, -1):
            value = gather(boys, places, term - 1) + shift * value
            exponential = 1.0 + shift * (1 / term) * exponential
        exponential *= gather(boys, places, TERMS)
        for n in range(degree, 0, -1):
            store(F, n, value)
            value = (2.0 * argument * value + exponential) * (1 / (2 * n - 1))
        store(F, 0, value)
        near = 2 / math.sqrt(math.pi) * root
        for n in range(degree + 1):
            store(F, n, where_below(squared, reach, near * load(F, n), far))
            near *= -2.0 * square
            far *= -(2 * n + 1) * square
    else:
        for n in range(degree + 1):
            store(F, n, far)
            far *= -(2 * n + 1) * square
    # Each pass lowers the auxiliary index n by one, in place.
    for n in range(degree, -1, -1):
        for index in range(count(degree - n) - 1, 0, -1):
            h = np.uint64(index)
            once = load(apart, recursion[h, 0]) * load(R, recursion[h, 2])
            store(R, h, once + recursion[h, 1] * load(R, recursion[h, 3]))
        store(R, 0, load(F, n))


@compiled(error_model="numpy")
def _fill(
    f: Families, bras: Products, kets: Charges, tables: Tables, cutoff: float, out: Array, batches: Array
) -> None:
    boys, recursion, sums = tables
    degrees, starts, columns, firsts, others, term_starts, terms, values = kets
    most_entries = 0
    for ket in range(len(degrees)):
        most_entries = max(most_entries, starts[ket + 1] - starts[ket])
    apart, F, R = np.empty((3, WIDTH)), np.empty((len(boys), WIDTH)), np.empty((len(recursion), WIDTH))
    potential = np.empty((most_entries * sums.shape[1], WIDTH))
    for batch in batches:
        gaussians, bounds, E = expand(f, bras, batch)
        groups = bras.batches[batch]
        i, j = bras.pairs[groups[0], 0], bras.pairs[groups[0], 1]
        degree, n_products = f.degrees[i] + f.degrees[j], f.n_functions[i] * f.n_functions[j]
        n_hermite = count(degree)
        ends, used = _used_terms(bras, groups, E, n_products, n_hermite)
        total = np.empty((most_entries * n_products, WIDTH))
        for ket in range(len(degrees)):
            n_entries, first, last = starts[ket + 1] - starts[ket], firsts[ket], firsts[ket + 1]
            for row in range(n_entries * n_products):
                store(total, row, 0.0)
            for p in range(len(bounds)):
                if first == last or bounds[p] * others[first, 4] < cutoff:
                    break
                for row in range(n_entries * n_hermite):
                    store(potential, row, 0.0)
                for q in range(np.uint64(first), np.uint64(last)):
                    if bounds[p] * others[q, 4] < cutoff:
                        break
                    for axis in range(3):
                        store(apart, axis, load(gaussians, 4 * p + axis) - others[q, axis])
                    width = load(gaussians, 4 * p + 3) + others[q, 3]
                    _derivatives(degree + degrees[ket], apart, width, boys, recursion, F, R)
                    for term in range(np.uint64(term_starts[q]), np.uint64(term_starts[q + 1])):
                        row, g, value = (
                            terms[term, 0] * n_hermite,
                            np.uint64(terms[term, 1]),
                            splat(values[term]),
                        )
                        for h in range(n_hermite):
                            store(potential, row + h, load(potential, row + h) + value * load(R, sums[g, h]))
                for entry in range(n_entries):
                    for product in range(n_products):
                        row = (p * n_products + product) * n_hermite
                        value = load(total, entry * n_products + product)
                        for term in range(ends[product], ends[product + 1]):
                            value += load(E, row + used[term]) * load(
                                potential, entry * n_hermite + used[term]
                            )
                        store(total, entry * n_products + product, value)
            for lane in range(WIDTH):
                if groups[lane] < 0:
                    break
                for bra in range(
                    np.uint64(bras.starts[groups[lane]]), np.uint64(bras.starts[groups[lane] + 1])
                ):
                    place, member = np.uint64(bras.places[bra]), bras.members[bra]
                    for entry in range(n_entries):
                        column = np.uint64(columns[np.uint64(starts[ket] + entry)])
                        out[place, column] = total[np.uint64(entry * n_products + member), lane]


@compiled()
def _used_terms(
    bras: Products, groups: Array, E: Array, n_products: int, n_hermite: int
) -> tuple[Array, Array]:
    """The Hermite functions used[ends[k]:ends[k + 1]] of each product k that some lane wants."""
    wanted = np.zeros(n_products, np.bool_)
    for group in groups:
        if group >= 0:
            for entry in range(bras.starts[group], bras.starts[group + 1]):
                wanted[bras.members[entry]] = True
    ends, used, size = np.zeros(n_products + 1, np.uint32), np.empty(n_products * n_hermite, np.uint32), 0
    for product in range(n_products):
        for h in range(n_hermite if wanted[product] else 0):
            for row in range(product * n_hermite + h, len(E), n_products * n_hermite):
                if any_below(0.0, load(E, row) * load(E, row)):
                    used[size], size = h, size + 1
                    break
        ends[product + 1] = size
    return ends, used
