# How p-nitroaniline's shift moves when one setting at a time is changed. See docs/studies.md.
systems:
  - name: pna_water
    trajectory: data/pna_water.xtc
    topology: data/pna_water.pdb
    solute: resname PNA
    frames: {start: 0, stop: 100, step: 50}

methods:
  - &base
    name: base
    model: cc2
    states: 3
    oscillator_strengths: false
    basis: 6-31g
    regions: &regions
      cc2: {atoms: solute}
      hf: {nearest: 6}
      charges: {radius: 11.0}
  - {<<: *base, name: hf_0, regions: {<<: *regions, hf: null}}
  - {<<: *base, name: hf_16, regions: {<<: *regions, hf: {nearest: 16}}}
  - {<<: *base, name: ccs_6, model: mlcc2, orbitals: {type: fragment}, regions: {<<: *regions, hf: null, ccs: {nearest: 6}}}
  - {<<: *base, name: solute_6-31+gd, regions: {<<: *regions, cc2: {atoms: solute, basis: 6-31+g*}}}
  - {<<: *base, name: frozen_100, regions: {<<: *regions, frozen: {nearest: 100}}}
  - {<<: *base, name: frozen_100_cc-pvdz, basis: cc-pvdz, regions: {<<: *regions, cc2: {atoms: solute, basis: 6-31g}, frozen: {nearest: 100}}}
  - {<<: *base, name: loose, thresholds: {scf: 1e-4, ground_state: 1e-4, excited_state: 1e-3}}
