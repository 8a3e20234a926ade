# MLCCSD-in-MLHF in the regions of pna_499w_mlcc2. CCSD has the leading CNTOs of the correlated region.
model: mlccsd
states: 1
basis: sto-3g
regions:
  ccsd: {atoms: solute, basis: aug-cc-pvdz}
  ccs: {nearest: 17, basis: cc-pvdz}
  hf: {nearest: 60}
  frozen: {nearest: 499}
orbitals:
  type: cnto-approx
  ccsd: {occupied: 20, virtual: 200}
oscillator_strengths: false
