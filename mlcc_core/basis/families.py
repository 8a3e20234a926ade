"""A basis as the compiled integrals read it.

A family is the shells of one atom that have the same exponents, such as the 2s and 2p of a Pople set. They
share every integral over primitives.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from pyscf import gto

from mlcc_core.basis import hermite
from mlcc_core.basis.libcint import contraction
from mlcc_core.model.records import Array


class Families(NamedTuple):
    """The last family has one function, number `nao`, which is 1 everywhere."""

    centres: Array  # [family, axis]
    exponents: Array  # [family, primitive], padded
    amplitudes: Array  # likewise: the largest coefficient that a function gives the primitive
    n_primitives: Array
    degrees: Array  # the highest angular momentum
    lowest_degrees: Array
    kinds: Array  # families of one kind have the same angular parts in the same order
    functions: Array  # [family, member], padded
    n_functions: Array
    family_of: Array  # each function
    member_of: Array
    radial: Array  # [function, primitive]: the coefficients of unnormalised Gaussians
    term_starts: Array  # the angular part of function f is the terms term_starts[f]:term_starts[f + 1]
    term_powers: Array  # of x, y and z
    term_weights: Array


def families_of(mol: gto.Mole) -> Families:
    offsets, coordinates = mol.ao_loc_nr(), mol.atom_coords()
    members: dict[tuple, list[int]] = {}
    momenta, radial, terms = [], [], []
    for shell in range(mol.nbas):
        key, ell = (mol.bas_atom(shell), *mol.bas_exp(shell).tolist()), int(mol.bas_angular(shell))
        members.setdefault(key, []).extend(range(offsets[shell], offsets[shell + 1]))
        for coefficients in contraction(mol, shell).T:
            angular = _angular_parts(ell, bool(mol.cart))
            momenta += [ell] * len(angular)
            radial += [coefficients] * len(angular)
            terms += angular
    members[0, 0.0] = [len(radial)]
    momenta, radial, terms = [*momenta, 0], [*radial, np.ones(1)], [*terms, np.array([[0, 0, 0, 1.0]])]

    functions, shapes = list(members.values()), [[momenta[f] for f in own] for own in members.values()]
    kinds = sorted(set(map(tuple, shapes)))
    sizes, order = np.array(list(map(len, functions))), np.argsort(np.concatenate(functions))
    coefficients, all_terms = _padded(radial), np.vstack(terms)
    return Families(
        centres=coordinates[[key[0] for key in members]],
        exponents=_padded([key[1:] for key in members]),
        amplitudes=np.array([np.abs(coefficients[own]).max(axis=0) for own in functions]),
        n_primitives=np.array([len(key) - 1 for key in members]),
        degrees=np.array(list(map(max, shapes))),
        lowest_degrees=np.array(list(map(min, shapes))),
        kinds=np.array([kinds.index(tuple(shape)) for shape in shapes]),
        functions=_padded(functions).astype(int),
        n_functions=sizes,
        family_of=np.repeat(np.arange(len(sizes)), sizes)[order],
        member_of=np.concatenate(list(map(np.arange, sizes)))[order],
        radial=coefficients,
        term_starts=np.cumsum([0, *map(len, terms)]),
        term_powers=all_terms[:, :3].astype(int, order="C"),
        term_weights=all_terms[:, 3].copy(),
    )


@cache
def _angular_parts(ell: int, cartesian: bool) -> list[Array]:
    """For each function of a shell, the rows (power of x, of y, of z, weight)."""
    powers = hermite.powers(ell)[-(ell + 1) * (ell + 2) // 2 :]
    # libcint keeps the angular factor of s and p shells out of their coefficients.
    weights = np.eye(len(powers)) if cartesian and ell > 1 else gto.cart2sph(ell)
    return [np.column_stack([powers, column])[column != 0] for column in weights.T]


def _padded(rows: list) -> Array:
    table = np.zeros((len(rows), max(map(len, rows))))
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return table
