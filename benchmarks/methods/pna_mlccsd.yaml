# CCSD in 13 occupied and 117 virtual transition orbitals, CCS in the rest.
model: mlccsd
states: 2
basis: aug-cc-pvdz
orbitals:
  type: cnto-approx
  ccsd: {occupied: 13, virtual: 117}
oscillator_strengths: false
thresholds:
  scf: 1.0e-6
  cholesky: 1.0e-4
  ground_state: 1.0e-6
  excited_state: 1.0e-4
