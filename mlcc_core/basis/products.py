"""Products of two basis functions, as sums of Hermite functions.

    χ_α χ_β = Σ_primitives Σ_h E[αβ, h] Λ_h

Products are grouped by their pair of families, and WIDTH groups of the same two kinds make a batch, which the
compiled loops treat at once.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mlcc_core.basis.families import Families
from mlcc_core.model.records import Array
from mlcc_core.runtime.compiled import compiled
from mlcc_core.runtime.lanes import WIDTH, load, store

ROUNDING = 1e-15  # a smaller share of a product's largest term is what a cancellation has left


class Products(NamedTuple):
    """Group g has the entries starts[g]:starts[g + 1], and the primitives firsts[g]:firsts[g + 1]."""

    pairs: Array  # [group, 2]: its two families
    starts: Array
    members: Array  # per entry, its number among the group's products
    places: Array  # per entry, its row or column in a result
    firsts: Array
    primitives: Array  # [primitive, 2], the largest first
    bounds: Array  # per primitive, an estimate of its Schwarz bound, times the group's weight
    batches: Array  # [batch, lane]: groups, those with most primitives first, padded with -1


class Charges(NamedTuple):
    """The same products one by one. Primitive q has the terms term_starts[q]:term_starts[q + 1]."""

    degrees: Array  # per group
    starts: Array
    places: Array
    firsts: Array
    gaussians: Array  # [primitive, 5]: the centre, the inverse exponent, and the bound
    term_starts: Array
    terms: Array  # [term, 2]: the entry within the group, and the Hermite function
    values: Array  # E, with the sign that the function has as a ket


def products_of(
    families: Families, alpha: Array, beta: Array, least: float, weights: Array | None = None
) -> Products:
    """Those of `alpha` and `beta`, without the primitives whose bound, times `weights`, is below `least`."""
    swapped = families.kinds[families.family_of[alpha]] < families.kinds[families.family_of[beta]]
    alpha, beta = np.where(swapped, beta, alpha), np.where(swapped, alpha, beta)
    i, j = families.family_of[alpha], families.family_of[beta]
    keys = i * len(families.kinds) + j
    places = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[places], prepend=-1, append=-1))
    pairs = np.column_stack([i, j])[places[starts[:-1]]]
    members = (families.member_of[alpha] * families.n_functions[j] + families.member_of[beta])[places]
    largest = np.ones(len(pairs)) if weights is None else np.maximum.reduceat(weights[places], starts[:-1])
    firsts, primitives, bounds = _significant_primitives(families, pairs, largest, least)

    kinds = families.kinds[pairs] @ [len(families.kinds), 1]
    order = np.lexsort((-np.diff(firsts), kinds))
    runs = np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1)
    batches = np.concatenate([np.append(run, [-1] * (-len(run) % WIDTH)) for run in runs]).astype(int)
    return Products(pairs, starts, members, places, firsts, primitives, bounds, batches.reshape(-1, WIDTH))


def function_charges(families: Families, functions: Array) -> Charges:
    """Single `functions`, such as those of a fitting basis."""
    one = np.full(len(functions), len(families.family_of) - 1)
    return charges_of(families, products_of(families, functions, one, 0.0))


def in_slabs(products: Products, size: int) -> tuple[Array, list[tuple[slice, Array]]]:
    """The products in a new order, and its slabs of about `size`, with their batches.

    From then on, the `places` count from the start of each slab.
    """
    lengths = np.append(np.diff(products.starts), 0)[products.batches].sum(axis=1)
    groups = products.batches[products.batches >= 0]
    counts = np.diff(products.starts)[groups]
    order = np.repeat(products.starts[groups] - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
    slab = (np.cumsum(lengths) - lengths) // size
    parts = np.split(np.arange(len(lengths)), np.flatnonzero(np.diff(slab)) + 1)
    ends = np.cumsum([lengths[batches].sum() for batches in parts]).tolist()
    rows = [slice(start, end) for start, end in pairwise([0, *ends])]
    ordered = products.places[order]
    products.places[order] = np.concatenate([np.arange(each.stop - each.start) for each in rows])
    return ordered, list(zip(rows, parts, strict=True))


def charges_of(families: Families, products: Products) -> Charges:
    degrees = families.degrees[products.pairs].sum(axis=1)
    n_hermite = (degrees + 1) * (degrees + 2) * (degrees + 3) // 6
    room = np.repeat(n_hermite * np.diff(products.starts), np.diff(products.firsts))
    gaussians, terms, values = _all_terms(families, products, np.append(0, np.cumsum(room)))
    kept = values != 0
    term_starts = np.append(0, np.cumsum(kept))[np.append(0, np.cumsum(room))]
    groups = degrees, products.starts, products.places, products.firsts
    return Charges(*groups, gaussians, term_starts, terms[kept], values[kept])


@compiled(inline="always")
def count(degree: int) -> int:
    """Of the Hermite functions up to `degree`."""
    return (degree + 1) * (degree + 2) * (degree + 3) // 6


@compiled(error_model="numpy")
def _significant_primitives(
    f: Families, pairs: Array, weights: Array, least: float
) -> tuple[Array, Array, Array]:
    """Within one family, the primitives (a, b) stand for (b, a) too."""
    room = 0
    for group in range(len(pairs)):
        room += f.n_primitives[pairs[group, 0]] * f.n_primitives[pairs[group, 1]]
    firsts, primitives, bounds = (
        np.zeros(len(pairs) + 1, np.int64),
        np.empty((room, 2), np.int32),
        np.empty(room),
    )
    end = 0
    for group in range(len(pairs)):
        i, j = pairs[group, 0], pairs[group, 1]
        squared = 0.0
        for axis in range(3):
            squared += (f.centres[i, axis] - f.centres[j, axis]) ** 2
        for a in range(f.n_primitives[i]):
            for b in range(a + 1 if i == j else f.n_primitives[j]):
                first, second = f.exponents[i, a], f.exponents[j, b]
                width = 1 / (first + second)
                bound = math.exp(-first * second * width * squared) * (math.pi * width) ** 1.25
                bound *= weights[group] * f.amplitudes[i, a] * f.amplitudes[j, b]
                for family, other in ((i, second), (j, first)):
                    arm = math.sqrt(width + squared * (other * width) ** 2)
                    bound *= arm ** (f.degrees[family] if arm > 1 else f.lowest_degrees[family])
                if bound >= least:
                    place, end = end, end + 1
                    while place > firsts[group] and bounds[place - 1] < bound:
                        bounds[place] = bounds[place - 1]
                        primitives[place, 0], primitives[place, 1] = (
                            primitives[place - 1, 0],
                            primitives[place - 1, 1],
                        )
                        place -= 1
                    bounds[place], primitives[place, 0], primitives[place, 1] = bound, a, b
        firsts[group + 1] = end
    return firsts, primitives[:end].copy(), bounds[:end].copy()


@compiled(error_model="numpy")
def expand(f: Families, products: Products, batch: int) -> tuple[Array, Array, Array]:
    """A batch's Gaussians [primitive, 4], their largest bounds, and E[primitive, product, h].

    The first and last are flat, with a column for each lane. A Gaussian is a centre and an inverse exponent.
    """
    groups = products.batches[batch]
    left, right = products.pairs[groups[0], 0], products.pairs[groups[0], 1]
    la, lb, na, nb = f.degrees[left], f.degrees[right], f.n_functions[left], f.n_functions[right]
    size, n_hermite = products.firsts[groups[0] + 1] - products.firsts[groups[0]], count(la + lb)
    gaussians, bounds = np.ones((4 * size, WIDTH)), np.zeros(size)
    E, arms, radial = (
        np.zeros((size * na * nb * n_hermite, WIDTH)),
        np.zeros((6, WIDTH)),
        np.zeros((na * nb, WIDTH)),
    )
    # e[axis, i, j, t] is the share of Hermite function t in the product of the powers i and j.
    per_j = la + lb + 3
    per_i = (lb + 1) * per_j
    per_axis = (la + 1) * per_i
    e = np.zeros((3 * per_axis + 1, WIDTH))
    for p in range(size):
        for lane in range(WIDTH):
            group = groups[lane]
            if group < 0 or products.firsts[group] + p >= products.firsts[group + 1]:
                for product in range(na * nb):
                    radial[product, lane] = 0.0
                continue
            i, j, q = products.pairs[group, 0], products.pairs[group, 1], products.firsts[group] + p
            a, b = products.primitives[q, 0], products.primitives[q, 1]
            width, squared = 1 / (f.exponents[i, a] + f.exponents[j, b]), 0.0
            gaussians[4 * p + 3, lane], bounds[p] = width, max(bounds[p], products.bounds[q])
            for axis in range(3):
                apart = f.centres[j, axis] - f.centres[i, axis]
                arms[axis, lane] = f.exponents[j, b] * width * apart
                arms[3 + axis, lane] = -f.exponents[i, a] * width * apart
                gaussians[4 * p + axis, lane] = f.centres[i, axis] + arms[axis, lane]
                squared += apart**2
            charge = (
                math.exp(-f.exponents[i, a] * f.exponents[j, b] * width * squared) * (math.pi * width) ** 1.5
            )
            for m in range(na):
                for n in range(nb):
                    alpha, beta = f.functions[i, m], f.functions[j, n]
                    value = f.radial[alpha, a] * f.radial[beta, b]
                    if i == j and a != b:
                        value += f.radial[alpha, b] * f.radial[beta, a]
                    radial[m * nb + n, lane] = charge * value

        half_width = 0.5 * load(gaussians, 4 * p + 3)
        for axis in range(3):
            store(e, 1 + axis * per_axis, 1.0)
            for i in range(la + 1):
                for j in range(0 if i else 1, lb + 1):
                    row = 1 + axis * per_axis + i * per_i + j * per_j
                    lower, arm = row - (per_j if j else per_i), load(arms, 3 + axis if j else axis)
                    for t in range(i + j + 1):
                        share = half_width * load(e, lower + t - 1) + arm * load(e, lower + t)
                        store(e, row + t, share + (t + 1) * load(e, lower + t + 1))

        for product in range(na * nb):
            alpha, beta = f.functions[left, product // nb], f.functions[right, product % nb]
            first = (p * na * nb + product) * n_hermite
            for m in range(f.term_starts[alpha], f.term_starts[alpha + 1]):
                for n in range(f.term_starts[beta], f.term_starts[beta + 1]):
                    x, y, z = f.term_powers[m, 0], f.term_powers[m, 1], f.term_powers[m, 2]
                    X, Y, Z = f.term_powers[n, 0], f.term_powers[n, 1], f.term_powers[n, 2]
                    weight = f.term_weights[m] * f.term_weights[n] * load(radial, product)
                    for t in range(x + X + 1):
                        along_x = weight * load(e, 1 + x * per_i + X * per_j + t)
                        for u in range(y + Y + 1):
                            along_xy = along_x * load(e, 1 + per_axis + y * per_i + Y * per_j + u)
                            for v in range(z + Z + 1):
                                share = along_xy * load(e, 1 + 2 * per_axis + z * per_i + Z * per_j + v)
                                h = first + count(t + u + v - 1) + (u + v) * (u + v + 1) // 2 + v
                                store(E, h, load(E, h) + share)
    return gaussians, bounds, E


@compiled(error_model="numpy")
def _all_terms(f: Families, products: Products, term_starts: Array) -> tuple[Array, Array, Array]:
    """The last three arrays of `Charges`, with the terms that vanish among them."""
    gaussians = np.empty((len(products.bounds), 5))
    terms, values = np.empty((term_starts[-1], 2), np.int32), np.empty(term_starts[-1])
    for batch in range(len(products.batches)):
        lanes, _, E = expand(f, products, batch)
        for lane in range(WIDTH):
            group = products.batches[batch, lane]
            if group < 0:
                break
            i, j, start = products.pairs[group, 0], products.pairs[group, 1], products.starts[group]
            degree, n_products = f.degrees[i] + f.degrees[j], f.n_functions[i] * f.n_functions[j]
            for q in range(products.firsts[group], products.firsts[group + 1]):
                p, term = q - products.firsts[group], term_starts[q]
                for column in range(4):
                    gaussians[q, column] = lanes[4 * p + column, lane]
                gaussians[q, 4] = products.bounds[q]
                for entry in range(products.starts[group + 1] - start):
                    first = (p * n_products + products.members[start + entry]) * count(degree)
                    largest = 0.0
                    for n in range(degree, -1, -1):
                        unit = gaussians[q, 3] ** (-n / 2)
                        for h in range(count(n - 1), count(n)):
                            value = E[first + h, lane]
                            largest = max(largest, abs(value) * unit)
                            terms[term, 0], terms[term, 1] = entry, h
                            values[term] = (
                                (-1) ** n * value if abs(value) * unit > ROUNDING * largest else 0.0
                            )
                            term += 1
    return gaussians, terms, values
