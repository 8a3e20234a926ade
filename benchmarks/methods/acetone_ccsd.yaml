# Full CCSD, which PySCF can also do.
model: ccsd
states: 3
basis: aug-cc-pvdz
oscillator_strengths: false
thresholds:
  scf: 1.0e-6
  cholesky: 1.0e-4
  ground_state: 1.0e-6
  excited_state: 1.0e-4
