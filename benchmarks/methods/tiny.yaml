# Acetone in a minimal basis: seconds, for trying the benchmark.
model: ccsd
states: 2
basis: sto-3g
oscillator_strengths: false
thresholds:
  scf: 1.0e-6
  cholesky: 1.0e-4
  ground_state: 1.0e-6
  excited_state: 1.0e-4
