# MLCC2-in-MLHF: CC2 on p-nitroaniline, CCS on 17 waters, Hartree-Fock on 43 more, and the rest of 499 frozen.
model: mlcc2
states: 1
basis: sto-3g
regions:
  cc2: {atoms: solute, basis: aug-cc-pvdz}
  ccs: {nearest: 17, basis: cc-pvdz}
  hf: {nearest: 60}
  frozen: {nearest: 499}
orbitals:
  type: fragment
oscillator_strengths: false
