# MLCC2-in-HF: CC2 on acetone, CCS on 6 waters, Hartree-Fock on 24 more.
model: mlcc2
states: 1
basis: sto-3g
regions:
  cc2: {atoms: solute, basis: aug-cc-pvdz}
  ccs: {nearest: 6, basis: cc-pvdz}
  hf: {nearest: 30}
orbitals:
  type: cholesky-pao
reference:
  localization: cholesky
oscillator_strengths: false
thresholds:
  scf: 1.0e-6
  cholesky: 1.0e-4
  ground_state: 1.0e-6
  excited_state: 1.0e-4
