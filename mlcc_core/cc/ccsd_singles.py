"""The terms of the CCSD doubles rows in which the singles R meet the ground state's doubles x.

    half[i,a,j,b] = Σ R[i,D] W[D,a,j,b] + Σ R[K,a] W[K,i,j,b]

    W[D,a,j,b] = Σ (kD|lj) x[k,a,l,b] - Σ (kD|ac) x[k,c,j,b] - Σ (kD|bc) x'[k,c,j,a]
    W[K,i,j,b] = Σ (ki|Kc) x[k,c,j,b] + Σ (kj|Kc) x'[k,c,i,b] - Σ (Kc|bd) x[i,c,j,d]

If the first is too large to keep, each product contracts R with the vectors L[J,k,D] and does two more rings.
"""

import numpy as np

from mlcc_core.cc import ladder
from mlcc_core.cc.jacobian import SharedTerms
from mlcc_core.cc.ladder import CompressedIndex
from mlcc_core.cc.sliced import Sliced, ring_rows
from mlcc_core.cc.space import Space
from mlcc_core.cc.tensors import batches, contract, exchanged
from mlcc_core.model.records import Array

MOST_KEPT = 2 * 10**9  # numbers of W[D,a,j,b]


def keeps_particle_term(space: Space) -> bool:
    return space.n_virtual * space.o_t * space.v_t**2 <= MOST_KEPT


class SinglesTerms:
    """L_ki[i,k,J] and L_vv[a,c,J] are over the `index`."""

    def __init__(
        self, shared: SharedTerms, index: CompressedIndex, L_ki: Array, L_vv: Array, x2: Array, x_klab: Sliced
    ) -> None:
        s = self.space = shared.space
        self.i, self.a = slice(0, s.o_t), slice(0, s.v_t)
        vectors, a = shared.vectors, self.a
        self.L_ki, self.L_vv, self.x_klab = L_ki, L_vv, x_klab
        self._rows = ring_rows(s)
        self.direct = Sliced(lambda j: x2[j, a], self._rows)
        self.swapped = Sliced(lambda j: exchanged(x2)[j, a], self._rows)

        L_Kc = index(vectors.gather(s.occupied, s.active_virtual))
        g_kiKc = contract("KcJ,ikJ->Kikc", L_Kc, L_ki)
        self.W_Kijb = np.ascontiguousarray(self.direct.contract("jbkc,Kikc->Kijb", g_kiKc))
        self.W_Kijb += self.swapped.contract("ibkc,Kjkc->Kijb", g_kiKc)
        self.W_Kijb -= shared.ground.mixed_ladder
        del L_Kc, g_kiKc

        self.L_Dk, self.W_Dajb = index(vectors.gather(s.active_occupied, s.virtual, transposed=True)), None
        if keeps_particle_term(s):
            parts = batches(s.n_virtual, ladder.BLOCK_BYTES // (s.o * s.v * s.v_t * x2.itemsize))
            self.W_Dajb = Sliced(lambda D: self._particle_term(self.L_Dk[D]), parts, vectors.scratch.keep)
            del self.L_Dk, self.L_vv

    def _particle_term(self, L_Dk: Array) -> Array:
        g_kDac = np.ascontiguousarray(contract("DkJ,acJ->Dakc", L_Dk, self.L_vv))
        W = self.x_klab.contract("klab,Djkl->Dajb", contract("DkJ,jlJ->Djkl", L_Dk, self.L_ki)).copy()
        W -= self.direct.contract("jbkc,Dakc->Dajb", g_kDac)
        W -= self.swapped.contract("jakc,Dbkc->Dajb", g_kDac)
        return W

    def _particle_term_transposed(self, weights: Array) -> Array:
        g_kDac = self.direct.contract("jbkc,Dajb->Dakc", weights)
        g_kDac += self.swapped.contract("jakc,Dajb->Dbkc", weights)
        L_Dk = contract("Djkl,jlJ->DkJ", self.x_klab.contract("klab,Dajb->Djkl", weights), self.L_ki)
        return L_Dk - contract("Dakc,acJ->DkJ", g_kDac, self.L_vv)

    def right(self, singles: Array) -> Array:
        """half[m,i,a,j,b]."""
        s, R = self.space, singles[:, self.i]
        if self.W_Dajb:
            halves = self.W_Dajb.contract("Dajb,miD->miajb", R)
        else:
            halves = np.empty((len(R), s.o_t, s.v_t, s.o_t, s.v_t), R.dtype)
            for half, L_ik in zip(halves, contract("miD,DkJ->mikJ", R, self.L_Dk), strict=True):
                for i in self._rows:
                    half[i] = self._particle_term(L_ik[i])
        for half, each in zip(halves, singles, strict=True):
            half += contract("Ka,Kijb->iajb", each[:, self.a], self.W_Kijb)
        return halves

    def add_left(self, sigma: Array, weights: Array) -> None:
        """The transpose of `right`."""
        for each, left in zip(sigma, weights, strict=True):
            each[:, self.a] += contract("Kijb,iajb->Ka", self.W_Kijb, left)
            for i in () if self.W_Dajb else self._rows:
                each[i] += contract("ikJ,DkJ->iD", self._particle_term_transposed(left[i]), self.L_Dk)
        if self.W_Dajb:
            sigma[:, self.i] += self.W_Dajb.contract("Dajb,miajb->miD", weights)
