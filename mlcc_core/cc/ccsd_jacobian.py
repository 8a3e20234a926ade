"""The MLCCSD Jacobian and its transpose, on singles and on doubles over S.

With all orbitals active this is EOM-CCSD: Stanton and Bartlett, J. Chem. Phys. 98, 7029 (1993).

The rows of T are the derivative of the CCSD doubles residual. In them i, j, a, b are in T, and
k, l, c, d in S. What depends on the ground state alone is contracted once, so a product costs one
ladder and two rings. The other rows of S are those of CC2, with the plain Fock matrix of S.

`half` holds the opposite-spin rows with only the α indices i and a perturbed. The β ones give its image.
"""

from collections.abc import Callable

import numpy as np

from mlcc_core.cc.ccsd_singles import SinglesTerms
from mlcc_core.cc.doubles import StoredDoubles
from mlcc_core.cc.jacobian import SharedTerms
from mlcc_core.cc.ladder import CompressedIndex, Ladder
from mlcc_core.cc.sliced import Sliced, ring_rows, slices
from mlcc_core.cc.tensors import contract, exchanged, spin_adapted, spin_adapted_block, symmetrised
from mlcc_core.model.records import Array
from mlcc_core.runtime.stopwatch import part


class CCSDJacobian:
    """For singlets. `TripletJacobian` replaces the methods that know the spin of the doubles."""

    def __init__(self, shared: SharedTerms, x2: Array) -> None:
        s = self.space = shared.space
        self.shared, self.x2 = shared, x2.astype(shared.dtype, copy=False)
        i, a = self.i, self.a = slice(0, s.o_t), slice(0, s.v_t)
        L_vv = shared.vectors.gather(slice(s.n_occupied, s.n_occupied + s.v_t), s.active_virtual)
        L_ki = np.ascontiguousarray(shared.L_oo[i, : s.o])  # as [i,k,J]
        L_ov = np.ascontiguousarray(shared.L_ov[..., :-1])
        index = CompressedIndex(s, L_vv, L_ov, L_ki)
        L_vv, indexed_ki = index(L_vv), index(L_ki)
        self.Z = shared.L_vo[i, a] + StoredDoubles(self.x2).times(L_ov)[i, a]
        self._store_doubles_terms(L_ki, L_ov, lambda i: contract("ikJ,acJ->iakc", indexed_ki[i], L_vv))
        self.singles_terms = SinglesTerms(shared, index, indexed_ki, L_vv, self.x2, self.x_klab)
        self.ladder = Ladder(L_vv, shared.vectors.scratch)

    def _store_doubles_terms(self, L_ki: Array, L_ov: Array, g_kiac: Callable[[slice], Array]) -> None:
        """The intermediates that multiply r."""
        s, a, x2, keep = self.space, self.a, self.x2, self.shared.vectors.scratch.keep
        holes, rows = slices(s.o, s.o * s.v**2), ring_rows(s)
        self.g_klcd = Sliced(lambda k: contract("kcJ,ldJ->klcd", L_ov[k], L_ov), holes, keep)  # (kc|ld)
        self.x_klab = Sliced(lambda k: x2[k, a, :, a].swapaxes(1, 2), holes, keep)

        def exchange_ring(i: slice) -> Array:
            return g_kiac(i) - self.g_klcd.contract("kldc,iald->iakc", exchanged(x2)[i, a].copy())

        def direct_ring(i: slice) -> Array:
            ring = self.g_klcd.contract("kldc,iald->iakc", spin_adapted_block(x2[i])[:, a]) + g_kiac(i)
            return contract("iaJ,kcJ->iakc", self.Z[i], L_ov) - 0.5 * ring

        self.exchange_ring, self.direct_ring = (
            Sliced(ring, rows, keep) for ring in (exchange_ring, direct_ring)
        )
        self.W_ijkl = contract("ikJ,jlJ->ijkl", L_ki, L_ki)
        self.W_ijkl += self._on_holes(x2)

    def _on_holes(self, x: Array) -> Array:
        """Σ (kc|ld) x[i,c,j,d], as [i,j,k,l]."""
        return self.g_klcd.contract("klcd,ijcd->ijkl", x[self.i, :, self.i].swapaxes(1, 2).copy())

    @part("ccsd product")
    def right(self, singles: Array, doubles: list[Array]) -> tuple[Array, list[Array]]:
        """A times each of the trial vectors. The list `doubles` is reused for the result."""
        shared = self.shared
        fock_bar, L_bar = shared.build_intermediates(singles)
        y = np.stack([contract("iajb,jbJ->iaJ", shared.spin.coupled(r), shared.L_ov) for r in doubles])
        sigma1 = shared.sigma_singles(fock_bar, y)
        del y
        return sigma1, self._doubles_rows(singles, doubles, fock_bar, L_bar)

    @part("ccsd")
    def _doubles_rows(
        self, singles: Array, doubles: list[Array], fock_bar: Array, L_bar: Array
    ) -> list[Array]:
        s, shared, i, a = self.space, self.shared, self.i, self.a
        ladders = self.ladder.apply([self._summed(r)[i, :, i] for r in doubles], shared.spin.triplet)
        halves = self.singles_terms.right(singles)
        for m, (r, half, ladder) in enumerate(zip(doubles, halves, ladders, strict=True)):
            half += contract("iaJ,jbJ->iajb", L_bar[m, i, a], self.Z)
            self._add_fock_terms(half, self.x2, fock_bar[m])
            summed = self._summed(r)
            ladder += self.x_klab.contract("klab,ijkl->iajb", self._on_holes(summed))
            ladder += contract("ijkl,kalb->iajb", self.W_ijkl, summed[:, a, :, a])
            del summed
            doubles[m] = inner = self._ccsd_rows(half, ladder, r)
            if s.has_cc2_level:
                doubles[m] = self._cc2_rows(contract("iaJ,jbJ->iajb", L_bar[m], shared.L_vo), r)
                doubles[m][s.ccsd_block] = inner
        return doubles

    def _summed(self, r: Array) -> Array:
        """The doubles as the ladders take them."""
        return r

    def _ccsd_rows(self, half: Array, ladder: Array, r: Array) -> Array:
        """Adds the rings and the Fock terms of r."""
        i, a = self.i, self.a
        ring = self.exchange_ring.contract("iakc,kcjb->iajb", exchanged(r)[:, :, i, a].copy())
        half -= exchanged(ring)
        half -= np.multiply(ring, 0.5, out=ring)
        del ring
        half += self.direct_ring.contract("iakc,kcjb->iajb", spin_adapted(r)[:, :, i, a])
        self._add_fock_terms(half, r, self.shared.effective_fock)
        ladder += symmetrised(half)
        return ladder

    def _cc2_rows(self, half: Array, r: Array) -> Array:
        self._add_fock_terms(half, r, self.shared.fock)
        return symmetrised(half)

    def left(self, singles: Array, doubles: list[Array]) -> tuple[Array, list[Array]]:
        """Aᵀ times each of the trial vectors: the lines of `right`, transposed one by one."""
        s, shared, i, a = self.space, self.shared, self.i, self.a
        inner = np.stack([self._weights_of_half(left[s.ccsd_block]) for left in doubles])
        density = np.zeros((len(singles), s.n, s.n), shared.dtype)
        for weights, left in zip(density, inner, strict=True):
            weights[s.active_virtual, s.active_virtual][a] = (
                left.reshape(s.o_t, s.v_t, -1) @ self.x2[i, :, i, a].reshape(s.o_t, s.v, -1).mT
            ).sum(axis=0)
            weights[s.active_occupied, i] = -contract("kajb,iajb->ki", self.x2[:, a, i, a], left)
        density, z = shared.sigma_singles_transposed(singles, density)

        ladders = self.ladder.apply_transposed(
            [self._summed(left[s.ccsd_block]) for left in doubles], shared.spin.triplet
        )
        L_weights = np.zeros((len(singles), *shared.L_vo.shape), shared.dtype)
        for m, (left, ladder) in enumerate(zip(doubles, ladders, strict=True)):
            L_weights[m, i, a] = contract("iajb,jbJ->iaJ", inner[m], self.Z)
            left_ijab = self._summed(left[s.ccsd_block]).swapaxes(1, 2).copy()
            half = self._rings_transposed(contract("iaJ,jbJ->iajb", z[m], shared.L_ov), left[s.ccsd_block])
            self._add_fock_terms_transposed(half, left[s.ccsd_block], shared.effective_fock)
            if s.has_cc2_level:
                left[s.ccsd_block] = 0
                self._add_fock_terms_transposed(half, left, shared.fock)
                L_weights[m] += contract("iajb,jbJ->iaJ", self._weights_of_half(left), shared.L_vo)
            doubles[m] = self._whole(half)
            W_ijkl = self.x_klab.contract("klab,ijab->ijkl", left_ijab)
            ladder += self.g_klcd.contract("klcd,ijkl->icjd", W_ijkl)
            doubles[m][..., i, :, i, :] += ladder
            doubles[m][..., a, :, a] += contract("ijkl,ijab->kalb", self.W_ijkl, left_ijab)

        sigma1 = shared.build_intermediates_transposed(density, L_weights)
        self.singles_terms.add_left(sigma1, inner)
        return sigma1, doubles

    def _weights_of_half(self, left: Array) -> Array:
        return left

    def _rings_transposed(self, weights: Array, left: Array) -> Array:
        """Half of the transposed doubles, from the `weights` of the coupled r in the singles rows."""
        i, a = self.i, self.a
        weights[:, :, i, a] += self.direct_ring.contract("iakc,iajb->kcjb", left)
        half = spin_adapted(weights)
        ring = self.exchange_ring.contract("iakc,iajb->kcjb", 0.5 * left + exchanged(left))
        exchanged(half)[:, :, i, a] -= ring
        return half

    def _whole(self, half: Array) -> Array:
        return symmetrised(half)

    def energy_gradient(self) -> tuple[Array, Array]:
        """η, the derivative of the energy: 2 Φ[I,A] and 2 [2 (ia|jb) - (ib|ja)]."""
        s = self.space
        doubles = np.concatenate([2 * spin_adapted_block(g.swapaxes(1, 2)) for _, g in self.g_klcd])
        return 2 * self.shared.effective_fock[s.occupied, s.virtual], doubles

    def _add_fock_terms(self, half: Array, x: Array, fock: Array) -> None:
        """half += Σ F[a,c] x[i,c,j,b] - Σ F[k,i] x[k,a,j,b], on the rows that `half` has."""
        s, i, a = self.space, slice(0, half.shape[-2]), slice(0, half.shape[-1])
        half += _transformed(fock[s.active_virtual, s.active_virtual][a], x[..., i, :, i, a], -3)
        half -= _transformed(fock[s.active_occupied, i].T, x[..., a, i, a], -4)

    def _add_fock_terms_transposed(self, half: Array, left: Array, fock: Array) -> None:
        s, i, a = self.space, slice(0, left.shape[-2]), slice(0, left.shape[-1])
        half[..., i, :, i, a] += _transformed(fock[s.active_virtual, s.active_virtual][a].T, left, -3)
        half[..., a, i, a] -= _transformed(fock[s.active_occupied, i], left, -4)


class TripletJacobian(CCSDJacobian):
    """On the doubles [p, m], with the intermediates of the singlets. A product costs three rings.

    The doubles rows are returned without their symmetries, and `TripletPacking.pack` projects them. So the
    rows P(ij) P(ab) h of p are returned as 4h, and the rows h - hᵀ of m as 2h.
    """

    def _summed(self, r: Array) -> Array:
        return r[0] + r[1]

    def _ccsd_rows(self, half: Array, ladder: Array, r: Array) -> Array:
        (p, m), i, a = r[..., self.i, self.a], self.i, self.a
        half -= 0.5 * self.exchange_ring.contract("iakc,kcjb->iajb", p + m)
        direct = self.direct_ring.contract("iakc,kcjb->iajb", p - m)
        rows = np.empty((2, *half.shape), half.dtype)
        np.add(half, direct, out=rows[0])
        np.subtract(half, direct, out=rows[1])
        rows[1] -= exchanged(self.exchange_ring.contract("iakc,kcjb->iajb", exchanged(r[1])[:, :, i, a]))
        rows = self._completed(rows, r, self.shared.effective_fock)
        rows += ladder
        return rows

    def _cc2_rows(self, half: Array, r: Array) -> Array:
        return self._completed(np.stack([half, half]), r, self.shared.fock)

    def _completed(self, halves: Array, r: Array, fock: Array) -> Array:
        halves[0] *= 2
        self._add_fock_terms(halves, r, fock)
        halves *= 2
        return halves

    def _weights_of_half(self, left: Array) -> Array:
        return 2 * left[0] + left[1]

    def _rings_transposed(self, weights: Array, left: Array) -> Array:
        i, a = self.i, self.a
        weights[:, :, i, a] -= 0.5 * self.exchange_ring.contract("iakc,iajb->kcjb", 2 * left[0] + left[1])
        direct = self.direct_ring.contract("iakc,iajb->kcjb", 2 * left[0] - left[1])
        halves = np.stack([weights, weights])
        halves[0, :, :, i, a] += direct
        halves[1, :, :, i, a] -= direct
        exchanged(halves[1])[:, :, i, a] -= self.exchange_ring.contract("iakc,iajb->kcjb", exchanged(left[1]))
        return halves

    def _whole(self, half: Array) -> Array:
        half *= 2
        return half


def ccsd_jacobian(shared: SharedTerms, earlier: CCSDJacobian | None = None) -> CCSDJacobian:
    """That of the spin of `shared`. An `earlier` one of either spin lends its intermediates."""
    kind = TripletJacobian if shared.spin.triplet else CCSDJacobian
    if earlier is None:
        assert shared.ground.x2 is not None
        return kind(shared, shared.ground.x2)
    jacobian = kind.__new__(kind)
    vars(jacobian).update(vars(earlier), shared=shared)
    return jacobian


def _transformed(matrix: Array, x: Array, axis: int) -> Array:
    """`matrix` times one of the first two indices of doubles."""
    product = matrix @ x.reshape(*x.shape[:axis], x.shape[axis], -1)
    return product.reshape(*x.shape[:axis], len(matrix), *x.shape[axis + 1 :])
