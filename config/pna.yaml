# p-Nitroaniline in water. See docs/studies.md.
systems:
  - name: pna_water
    trajectory: data/pna_water.xtc
    topology: data/pna_water.pdb
    solute: resname PNA
    frames: {step: 5}
    gas_phase: data/pna_gas.xyz
    gas_frames: {step: 10}

methods:
  - name: cc2
    model: cc2
    states: 3
    basis: cc-pvdz
    regions:
      cc2: {atoms: solute, basis: 6-31+g*}
      hf: {nearest: 6}
      frozen: {nearest: 100}
      charges: {radius: 11.0}
    thresholds: {scf: 1e-4, ground_state: 1e-4, excited_state: 1e-3}
