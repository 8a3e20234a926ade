# snakemake --cores N tables. docs/reproduce.md has the keys.
tables:
  note: >-
    Each kind of table in the paper, for smaller molecules and bases. The paper's numbers belong to other systems, and are
    not shown. S1 is the lowest excitation energy.
  show:
    - name: active_space_mlcc2
      title: MLCC2 against the size of the active space
      note: p-Nitroaniline in 6-31+G*, with CNTOs. Like the paper's Table 1.
      geometry: {file: data/pna.xyz}
      method: {model: mlcc2, basis: 6-31+g*, states: 1, oscillator_strengths: false}
      columns: &sizes [occupied, virtual, orbitals_s, ground_state_s, excited_states_s, peak_gb]
      rows:
        - {label: MLCC2, change: {orbitals: {cc2: {occupied: 10, virtual: 40}}}}
        - {label: MLCC2, change: {orbitals: {cc2: {occupied: 15, virtual: 60}}}}
        - {label: MLCC2, change: {orbitals: {cc2: {occupied: 20, virtual: 80}}}}
        - {label: CC2, change: {model: cc2}}

    - name: active_space_mlccsd
      title: MLCCSD against the size of the active space
      note: p-Nitroaniline in 6-31G*, with CNTOs. Like the paper's Tables 2 and 3.
      geometry: {file: data/pna.xyz}
      method: {model: mlccsd, basis: 6-31g*, states: 1, oscillator_strengths: false}
      columns: *sizes
      rows:
        - {label: MLCCSD, change: {orbitals: {ccsd: {occupied: 10, virtual: 40}}}}
        - {label: MLCCSD, change: {orbitals: {ccsd: {occupied: 15, virtual: 60}}}}
        - {label: MLCCSD, change: {orbitals: {ccsd: {occupied: 20, virtual: 80}}}}
        - {label: CCSD, change: {model: ccsd}}

    - name: decomposition
      title: The standard and the MO-screened Cholesky decomposition
      note: >-
        MLCCSD-in-HF for acetone in 16 waters, of which 2 are in CCS, decomposed in two partitions. Like the paper's Table 4.
        With screening the largest error is weighted as the pivots are; the paper's is not.
      geometry: &acetone {file: data/acetone_water.xtc, topology: data/acetone_water.pdb, solute: resname ACT}
      method:
        model: mlccsd
        basis: 6-31g
        states: 1
        oscillator_strengths: false
        regions: {ccsd: {atoms: solute}, ccs: {nearest: 2}, hf: {nearest: 16, basis: sto-3g}}
        orbitals: {type: fragment}
        integrals: {partitions: 2, mo_screening: false}
      columns: [n_cholesky, vectors_per_ao, vectors_per_mo, cholesky_error, cholesky_s]
      rows:
        - {label: "Standard, 1e-2", change: {thresholds: {cholesky: 1e-2}}}
        - {label: "Standard, 1e-3", change: {thresholds: {cholesky: 1e-3}}}
        - {label: "Standard, 1e-4", change: {thresholds: {cholesky: 1e-4}}}
        - {label: "Standard, 1e-6", change: {thresholds: {cholesky: 1e-6}}}
        - {label: "MO-screened, 1e-2", change: {thresholds: {cholesky: 1e-2}, integrals: {mo_screening: true}}}
        - {label: "MO-screened, 1e-3", change: {thresholds: {cholesky: 1e-3}, integrals: {mo_screening: true}}}
        - {label: "MO-screened, 1e-4", change: {thresholds: {cholesky: 1e-4}, integrals: {mo_screening: true}}}
        - {label: "MO-screened, 1e-6", change: {thresholds: {cholesky: 1e-6}, integrals: {mo_screening: true}}}

    - name: references
      title: Hartree-Fock against multilevel Hartree-Fock
      note: >-
        Acetone in 24 waters, in 6-31G, with 2 waters in CCS. MLHF optimises the nearest 14, and freezes the rest as the
        paper does (from atoms) or as we do by default (from molecules). Like the paper's Table 5.
      geometry: *acetone
      method:
        model: mlcc2
        basis: 6-31g
        states: 1
        oscillator_strengths: false
        regions: {cc2: {atoms: solute}, ccs: {nearest: 2}, hf: {nearest: 14}, frozen: {nearest: 24}}
        orbitals: {type: fragment}
      columns: [reference_s, cc_s, peak_gb]
      rows:
        - {label: MLCC2-in-HF, change: {regions: {hf: {nearest: 24}, frozen: null}}}
        - {label: "MLCC2-in-MLHF, atoms", change: {reference: {start: atoms}}}
        - {label: "MLCC2-in-MLHF, molecules"}
        - label: MLCCSD-in-HF
          change: {model: mlccsd, regions: {cc2: null, ccsd: {atoms: solute}, hf: {nearest: 24}, frozen: null}}
        - label: MLCCSD-in-MLHF, atoms
          change: {model: mlccsd, regions: {cc2: null, ccsd: {atoms: solute}}, reference: {start: atoms}}
        - label: MLCCSD-in-MLHF, molecules
          change: {model: mlccsd, regions: {cc2: null, ccsd: {atoms: solute}}}

    - name: in_hartree_fock
      title: X against X-in-HF
      note: >-
        Adenosine in 6-31G. X-in-HF correlates adenine and the first carbon of the ribose, and so cuts covalent bonds.
        Like the paper's Table 6.
      geometry: {file: data/adenosine.xyz}
      method: {basis: 6-31g, states: 1, oscillator_strengths: false}
      columns: [occupied, virtual, n_mo, cc_s]
      rows:
        - {label: MLCC2, change: {model: mlcc2, orbitals: &cc2 {cc2: {occupied: 18, virtual: 54}}}}
        - label: MLCC2-in-HF
          change: {model: mlcc2, orbitals: *cc2, regions: &adenine {cc2: {atoms: 1-16}, hf: {atoms: all}}}
        - {label: CC2, change: {model: cc2}}
        - {label: CC2-in-HF, change: {model: cc2, regions: *adenine}}
        - {label: MLCCSD, change: {model: mlccsd, orbitals: &ccsd {ccsd: {occupied: 18, virtual: 54}}}}
        - {label: MLCCSD-in-HF, change: {model: mlccsd, orbitals: *ccsd, regions: *adenine}}
