# Full CC2 for p-nitroaniline's two lowest singlets.
model: cc2
states: 2
basis: aug-cc-pvdz
oscillator_strengths: false
thresholds:
  scf: 1.0e-6
  cholesky: 1.0e-4
  ground_state: 1.0e-6
  excited_state: 1.0e-4
