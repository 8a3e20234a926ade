# The smallest active space of the paper's Table 1.
model: mlcc2
states: 1
basis: aug-cc-pvdz
orbitals:
  type: cnto-approx
  cc2: {occupied: 40, virtual: 400}
oscillator_strengths: false
thresholds:
  cholesky: 1.0e-3
