# The example: the solvent shift of acetone's n→π* band in water. README.md in this folder has every key.
systems:
  - name: acetone_water
    trajectory: data/acetone_water.xtc
    topology: data/acetone_water.pdb
    solute: resname ACT
    frames: {start: 0, stop: 80, step: 10}
    gas_phase: data/acetone_gas.xyz
    gas_frames: {start: 0, stop: 80, step: 10}

methods:
  - name: mlcc2
    model: mlcc2
    states: 1
    regions:
      cc2: {atoms: solute, basis: 6-31+g*}
      ccs: {nearest: 2, basis: 6-31g}
      hf: {nearest: 6, basis: 6-31g}
      charges: {radius: 8.0}
    orbitals: {type: fragment}

analysis:
  broadening_ev: 0.2
