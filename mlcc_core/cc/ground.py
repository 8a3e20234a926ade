"""The ground-state residual of every model, in the X₁-transformed form, and its solution."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from mlcc_core.cc.doubles import PerturbativeDoubles, StoredDoubles
from mlcc_core.cc.ladder import CompressedIndex, RunningLadder
from mlcc_core.cc.preconditioner import Preconditioner, SingleHoleStates
from mlcc_core.cc.sliced import Sliced, ring_rows, slices
from mlcc_core.cc.space import Packing
from mlcc_core.cc.spin import SINGLET, Spin
from mlcc_core.cc.tensors import contract, dress, exchanged, spin_adapted_block
from mlcc_core.cc.vectors import Vectors
from mlcc_core.model.records import Array
from mlcc_core.runtime.stopwatch import part
from mlcc_core.solvers.defect import approach_root
from mlcc_core.solvers.diis import find_root
from mlcc_core.storage.checkpoints import Checkpoint


@dataclass(frozen=True)
class GroundState:
    """Amplitudes, with the correlation energy and the effective Fock matrix Φ that they give."""

    energy: float
    t1: Array
    x2: Array | None  # on S; None without a CCSD level, when they follow from t1
    effective_fock: Array
    mixed_ladder: Array | None = None  # Σ (Kc|bd) x[i,c,j,d] as [K,i,j,b], which CCSD's Jacobian needs too


class Residual:
    """Ω for the singles and for the doubles on T. The doubles outside T are solved for on the way.

    Of the virtual-virtual block of Φ, only CCSD needs a part. A `last` call completes it, or else `state`.
    """

    def __init__(self, vectors: Vectors, fock: Array, spin: Spin = SINGLET) -> None:
        s = self.space = vectors.space
        self.vectors, self.fock, self.spin = vectors, fock, spin.singlet
        self.packing = Packing(s, s.o_t, s.v_t)
        self.L_io = vectors.gather(s.active_occupied, s.occupied)
        self.L_ov = vectors.gather(s.active_occupied, s.active_virtual)
        if s.has_ccsd_level:
            # Rows p are all occupied orbitals and the virtual ones of T: the X₁ transformation mixes them.
            rows = s.occupied, slice(s.n_occupied, s.n_occupied + s.v_t)
            parts = [vectors.gather(p, s.active_virtual) for p in rows]
            self.index = CompressedIndex(s, *parts, self.L_io)
            self.L_pv = np.concatenate([self.index(parts.pop(0)) for _ in rows])
            self.ladder = RunningLadder(self.L_pv, vectors.scratch)
            L_ov = self.L_ov
            self.g_exchange = Sliced(
                lambda k: contract("kdJ,lcJ->kcld", L_ov[k], L_ov),
                slices(s.o, s.o * s.v**2),
                vectors.scratch.keep,
            )

    def start(self, singles: Array) -> Array:
        """Packed amplitudes with these `singles`, and MP2's doubles."""
        s, singles = self.space, singles.astype(np.float64)
        if not s.has_ccsd_level:
            return singles.ravel()
        mp2 = PerturbativeDoubles(None, self.L_ov[: s.o_t, : s.v_t], s.gaps(self.fock)[: s.o_t, : s.v_t])
        return self.packing.pack(singles, mp2.rows(slice(0, s.o_t)))

    @part("iteration")
    def __call__(self, amplitudes: Array, dtype: DTypeLike = np.float64, last: bool = False) -> Array:
        """The packed residual in precision `dtype`. G and the rings are small, and need at most the vectors'.

        Φ = (1 - t₁) (F + G[t₁] + E[Y]) (1 + t₁),    Ω[I,A] = Φ[A,I] + Σ u[i,a,k,c] Φ[k,c]
        """
        s, t1 = self.space, self.packing.singles(amplitudes)
        vars(self).pop("_last", None)
        vectors = self.vectors.in_precision(dtype).dressed(t1)
        L_oo, L_vo = self.L_io.astype(dtype), self.L_ov.astype(dtype)  # L̃[J,K,i] and L̃[J,a,i], as [i,·,J]
        field = np.zeros((s.n, s.n), dtype)
        if t1.any():
            particles = s.n_virtual if last else s.v * s.has_ccsd_level
            (field,), (half,) = vectors.in_precision(self._lower(dtype)).respond(t1[None], particles)
            L_vo += half[:, s.active_virtual] - t1[:, : s.v].T.astype(dtype) @ L_oo
            L_oo += half[:, s.occupied]
            del half

        # X₁ and E leave the occupied-virtual block alone, so Φ[k,c] is known and rides as one more vector.
        fock_ov = (self.fock + field)[s.active_occupied, s.active_virtual, None]
        L_ov = np.concatenate([self.L_ov, fock_ov], axis=2, dtype=dtype)
        if s.has_ccsd_level:
            x2 = self._all_doubles(amplitudes, L_vo)
            y = StoredDoubles(x2).times(L_ov)
        else:
            x2, y = None, PerturbativeDoubles(None, L_vo, s.gaps(self.fock), spin=self.spin).times(L_ov)
        energy = np.vdot(t1, field[s.occupied, s.virtual]) + np.einsum(
            "iaJ,iaJ", y[..., :-1], self.L_ov, dtype=float
        )
        without_field = dress(self.fock.copy(), t1) + vectors.doubles_field(y[None])[0]
        effective, self._is_complete = without_field + field, last or not t1.any()
        self._last = GroundState(float(energy), t1, x2, effective if last else without_field)

        omega1 = effective[s.virtual, s.occupied].T.copy()
        omega1[: s.o, : s.v] += y[..., -1]
        if x2 is None:
            return omega1.ravel()
        L_vo += y[..., :-1]
        del y, L_ov
        omega2 = self._doubles_residual(t1, x2, L_oo, L_vo, effective.astype(dtype))
        return self.packing.pack(omega1, omega2)

    def state(self) -> GroundState:
        """That of the last call."""
        last = self._last
        if last.x2 is not None:
            x2 = last.x2.astype(self.vectors.dtype, copy=False)
            last = replace(last, x2=x2, mixed_ladder=self._mixed_ladder(last.t1))
        if self._is_complete:
            return last
        (field,), _ = self.vectors.dressed(last.t1).respond(last.t1[None], self.space.n_virtual)
        return replace(last, effective_fock=last.effective_fock + field)

    def _lower(self, dtype: DTypeLike) -> np.dtype:
        return min(np.dtype(dtype), self.vectors.dtype)

    def _particles(self, t1: Array) -> Array:
        """The X₁-transformed virtual orbitals of T, over the rows p of the ladder."""
        return np.hstack([-t1[:, : self.space.v_t].T, np.eye(self.space.v_t)])

    def _mixed_ladder(self, t1: Array) -> Array:
        s, particle = self.space, self._particles(t1)
        mixed = np.empty((s.n_occupied, s.o_t, s.o_t, s.v_t), self.vectors.dtype)
        for i, j, W in self.ladder.pairs():
            mixed[:, i, j], mixed[:, j, i] = W[s.occupied] @ particle.T, W.T[s.occupied] @ particle.T
        return mixed

    def _all_doubles(self, amplitudes: Array, L_vo: Array) -> Array:
        """x on S: the unknowns on T, and elsewhere the CC2 doubles of S in its semicanonical basis."""
        s = self.space
        unknown = self.packing.doubles(amplitudes.astype(L_vo.dtype, copy=False))
        if not s.has_cc2_level:
            return unknown
        occupied, U_o = np.linalg.eigh(self.fock[s.active_occupied, s.active_occupied])
        virtual, U_v = np.linalg.eigh(self.fock[s.active_virtual, s.active_virtual])
        U_o, U_v = U_o.astype(L_vo.dtype), U_v.astype(L_vo.dtype)
        rotated = U_v.T @ contract("ki,kaJ->iaJ", U_o, L_vo)
        x2 = PerturbativeDoubles(None, rotated, virtual - occupied[:, None]).rows(slice(0, s.o))
        for rotation in (U_o, U_v, U_o, U_v):  # each turn rotates the first index and moves it last
            x2 = np.tensordot(x2, rotation, axes=(0, 1))
        x2[s.ccsd_block] = unknown
        return x2

    @part("ccsd")
    def _doubles_residual(self, t1: Array, x2: Array, L_oo: Array, Z: Array, fock: Array) -> Array:
        """The CCSD doubles residual for i ≥ j. i, j, a, b are in T, and k, l, c, d in S. Z = L̃[J,a,i] + Y."""
        s, dtype, lower = self.space, x2.dtype, self._lower(x2.dtype)
        j, a, rows = slice(0, s.o_t), slice(0, s.v_t), ring_rows(s)
        particle = self._particles(t1).astype(dtype)
        L_ki = np.ascontiguousarray(L_oo[j, : s.o])  # as [i,k,J]
        x_exchanged = Sliced(lambda i: exchanged(x2)[i, a].astype(lower, "C"), rows)
        u2 = Sliced(lambda i: spin_adapted_block(x2[i].astype(lower, copy=False))[:, a], rows)
        L_pv = Sliced(self.L_pv.__getitem__, slices(len(self.L_pv), self.L_pv[0].size))
        self.ladder.update(x2[j, :, j])

        omega = np.empty((s.o_t, s.v_t) * 2, dtype)
        for (i, x_i), (_, u_i) in zip(x_exchanged, u2, strict=True):
            # Rings
            g_kiac = L_pv.contract("pcJ,ikJ->ikpc", self.index(L_ki[i].astype(lower)))
            g_kiac = np.ascontiguousarray((particle.astype(lower) @ g_kiac).swapaxes(1, 2))  # as [i,a,k,c]
            ring = g_kiac - 0.5 * self.g_exchange.contract("kcld,iald->iakc", x_i)
            ring = x_exchanged.contract("jbkc,iakc->iajb", ring)
            omega[i] = -0.5 * ring
            omega[i] -= ring.swapaxes(1, 3)
            ring = g_kiac + 0.5 * self.g_exchange.contract("kcld,iald->iakc", u_i)
            omega[i] -= 0.5 * u2.contract("jbkc,iakc->iajb", ring)
            del ring, g_kiac

            # Fock terms
            omega[i] += contract("iajc,bc->iajb", x2[i, a, j], fock[s.active_virtual, s.active_virtual][a])
            omega[i] -= contract("ki,kajb->iajb", fock[s.active_occupied, i], x2[:, a, j, a])

            # (ai|bj) and the Coulomb parts of the rings, which complete a square
            omega[i] += contract("iaJ,jbJ->iajb", 0.5 * Z[i, a], Z[j, a])

        # 𝒫 of all that, and the ladders
        W_ijkl = np.ascontiguousarray(contract("ikJ,jlJ->ijkl", L_ki, L_ki))
        for first, second, W in self.ladder.pairs():
            omega[first, :, second] += omega[second, :, first].T + particle @ W.astype(dtype) @ particle.T
            W_ijkl[first, second] += W[: s.o, : s.o]
        x_klab = Sliced(lambda k: x2[k, a, :, a].swapaxes(1, 2), slices(s.o, s.o * s.v_t**2))
        for i in rows:
            omega[i] += x_klab.contract("klab,ijkl->iajb", W_ijkl[i])
        return omega


def solve_ground_state(
    vectors: Vectors,
    fock: Array,
    holes: SingleHoleStates,
    threshold: float,
    checkpoint: Checkpoint,
    dtype: DTypeLike = np.float64,
    singles: Array | None = None,
    spin: Spin = SINGLET,
    few: Vectors | None = None,
) -> tuple[GroundState, int]:
    """The ground state, converged in precision `dtype` from any `singles`, and the number of iterations.

    With `few` vectors that approximate the others, those take most steps, and the precision is the vectors'.
    """
    s = vectors.space
    if not s.has_doubles:  # Brillouin's theorem: Hartree-Fock solves the CCS equations
        return GroundState(0.0, np.zeros((s.n_occupied, s.n_virtual)), None, fock), 0
    residual = Residual(vectors, fock, spin)
    precondition = Preconditioner(holes, residual.packing, s.gaps(fock)[: s.o_t, : s.v_t])
    single_precision = partial(residual, dtype=np.float32)
    singles, earlier = np.zeros((s.n_occupied, s.n_virtual)) if singles is None else singles, 0
    if few is not None:
        true, model = (
            partial(residual, dtype=vectors.dtype),
            partial(Residual(few, fock, spin), dtype=few.dtype),
        )
        vector, earlier, converged = approach_root(
            true, model, precondition, residual.start(singles), threshold, "ground state", checkpoint
        )
        if converged:
            return residual.state(), earlier
        singles = residual.packing.singles(vector)
        del model
    _, iterations = find_root(
        single_precision if dtype == np.float32 else partial(residual, last=vectors.dtype == np.float32),
        precondition,
        residual.start(singles),
        threshold,
        vectors.scratch,
        "ground state",
        single_precision,
        checkpoint,
    )
    return residual.state(), earlier + iterations
