"""The work of a coupled cluster calculation, in operations of a double-precision matrix multiplication.

The counts are the leading terms times typical numbers of iterations. Single precision counts half.
"""

import math

from mlcc_core.cc.preconditioner import compressed_count
from mlcc_core.cc.search import most_followed
from mlcc_core.cc.workspace import Workspace

EFFICIENCY = 0.7  # of these products, against that of large square matrices
PER_NUMBER = 400  # what reading, unpacking and gathering one number of the vectors costs, over a whole solve


def count_operations(
    workspace: Workspace, ground_threshold: float, excited_threshold: float, strengths: bool
) -> float:
    s, J, k = workspace.space, workspace.n_cholesky, workspace.states
    n_o, n_v, n = s.n_occupied, s.n_virtual, s.n
    ground_digits, excited_digits = -math.log10(ground_threshold), -math.log10(excited_threshold)
    # Beyond four digits, excited states need double precision.
    excited_steps = excited_digits - 1 + max(0.0, excited_digits - 4)

    singles = 2 * n_o * n * J * (n_v + n_o + s.v) + 2 * s.o * s.v * n * J
    doubles = (s.o * s.v) ** 2 * J
    rings = 2 * (s.o * s.v) ** 2 * s.o_t * s.v_t
    ladder = (s.o_t * s.v_t * s.v) ** 2 / 2
    ladder_integrals = (s.v_t * s.v) ** 2 * J
    cc2_product, ccsd_product = singles + 4 * doubles, singles + 4 * doubles + 2 * rings + ladder

    total = 4.0 * n * (n_o**2 + n_v**2) * J * (s.o_t < n_o) * (s.o < n_o) + 20 * n_o * n_v**3
    if k:
        total += 4 * (most_followed(k) + 8) * 2 * n_o * n_v * n * compressed_count(n_o, J) + singles
    if s.o_t:
        iteration = 2 * singles + 3 * doubles + 4 * rings + ladder
        total += (2.2 * ground_digits + 3 * max(1, ground_digits - 5)) * iteration + 1.3 * ladder_integrals
        intermediates = ladder_integrals + 2 * n_v * s.v_t * s.o * s.v * (J + 2 * s.o_t * s.v_t)
        search = 2 * most_followed(k) * cc2_product + intermediates + most_followed(k) * ccsd_product
        states = 4 * excited_steps * ccsd_product
    elif s.o:
        total += (1.4 * ground_digits + 2 * max(1, ground_digits - 5)) * (1.5 * singles + 3 * doubles)
        search, states = most_followed(k) * cc2_product, 1.7 * excited_steps * cc2_product
    else:
        search, states = 4 * singles, 2 * excited_steps * singles
    if k:
        total += search + (k + strengths * 0.8 * (k + 1)) * states
    return total / 2 / EFFICIENCY + PER_NUMBER * n**2 * J
