# How acetone's shift moves when one setting at a time is made larger. See docs/studies.md.
systems:
  - name: acetone_water
    trajectory: data/acetone_water.xtc
    topology: data/acetone_water.pdb
    solute: resname ACT
    frames: {start: 0, stop: 90, step: 30}

methods:
  - &base
    name: base
    model: mlcc2
    states: 1
    oscillator_strengths: false
    basis: 6-31g
    regions: &regions
      cc2: {atoms: solute, basis: 6-31+g*}
      ccs: {nearest: 2}
      hf: {nearest: 12}
      charges: {radius: 11.0}
    orbitals: {type: fragment}
  - {<<: *base, name: hf_6, regions: {<<: *regions, hf: {nearest: 6}}}
  - {<<: *base, name: hf_24, regions: {<<: *regions, hf: {nearest: 24}}}
  - {<<: *base, name: ccs_6, regions: {<<: *regions, ccs: {nearest: 6}}}
  - {<<: *base, name: solute_aug-cc-pvdz, regions: {<<: *regions, cc2: {atoms: solute, basis: aug-cc-pvdz}}}
  - {<<: *base, name: water_cc-pvdz, basis: cc-pvdz}
  - {<<: *base, name: frozen_100, regions: {<<: *regions, frozen: {nearest: 100}}}
  - {<<: *base, name: ccsd, model: mlccsd, regions: {<<: *regions, cc2: null, ccsd: {atoms: solute, basis: 6-31+g*}}}
