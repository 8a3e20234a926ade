"""Print the nitro torsion constant of force_field.py: `python data/fit_nitro_torsion.py`.

It makes a rigid twist of p-nitroaniline's nitro group cost the same as in PBE0/6-31G*.
"""

import numpy as np
from force_field import TORSIONS, force_field, gas_context
from make_solutes import pbe0
from openmm import unit
from scipy.spatial.transform import Rotation
from solutes import PNA

TWIST = np.radians(30)  # about the largest that is common at 298 K
KCAL_PER_HARTREE = 627.5095
N_PATHS = 4  # C-C-N-O


def twisted(positions: np.ndarray) -> np.ndarray:
    carbon, nitrogen, *oxygens = (PNA.atoms.index(name) for name in ("C1", "N1", "O1", "O2"))
    axis = positions[nitrogen] - positions[carbon]
    rotation = Rotation.from_rotvec(TWIST * axis / np.linalg.norm(axis))
    result = positions.copy()
    result[oxygens] = positions[nitrogen] + rotation.apply(positions[oxygens] - positions[nitrogen])
    return result


def main() -> None:
    field = force_field(PNA)
    energies = []
    for positions in PNA.minimum(), twisted(PNA.minimum()):
        method = pbe0(PNA, positions).run()
        if not method.converged:
            raise RuntimeError("PBE0 did not converge.")
        classical = gas_context(PNA, field, positions).getState(getEnergy=True).getPotentialEnergy()
        energies.append([method.e_tot * KCAL_PER_HARTREE, classical.value_in_unit(unit.kilocalorie_per_mole)])
    quantum, classical = np.subtract(energies[1], energies[0])
    constant = TORSIONS["-ca-no-"][0][0] + (quantum - classical) / (N_PATHS * (1 - np.cos(2 * TWIST)))
    print(f"The twist costs {quantum:.2f} kcal/mol in PBE0 and {classical:.2f} in the force field.")
    print(f"They agree with k = {constant:.2f} kcal/mol.")


if __name__ == "__main__":
    main()
