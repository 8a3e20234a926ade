# The paper's sizes: snakemake --cores N scaling tables --configfile config/paper.yaml. Try --dry-run first.
scaling:
  note: >-
    The basis and the active space are the paper's. The waters are the nearest in one frame of our own MD, and the paper
    ran on 44 threads of two Xeon E5-2699 v4, so only exponents can be compared.
  geometry: &pna {file: data/pna_water.xtc, topology: data/pna_water.pdb, solute: resname PNA}
  basis: aug-cc-pvdz
  active: {occupied: 36, virtual: 247}
  waters: [5, 10, 20, 30, 40, 50]
  frozen: {waters: [100, 200, 400, 800], optimised: 60, basis: aug-cc-pvdz, water_basis: cc-pvdz}

tables:
  note: >-
    The paper's tables, with its bases, active spaces and thresholds. The geometries are not the paper's: adenosine and
    rifampicin are force-field minima, and p-nitroaniline is a frame of our own MD, with regions of whole waters. Absolute
    energies can therefore differ by tenths of an eV; compare how they change from row to row. The paper's times are from
    40 or 44 threads and up to 500 GB, and are not shown.
  show:
    - name: rifampicin_mlcc2
      title: MLCC2 and CC2 for rifampicin
      note: The paper's Table 1.
      geometry: &rifampicin {file: data/rifampicin.xyz}
      method: &common {model: mlcc2, basis: aug-cc-pvdz, states: 1, oscillator_strengths: false, thresholds: {cholesky: 1e-3}}
      columns: &sizes [occupied, virtual, orbitals_s, ground_state_s, excited_states_s, peak_gb]
      rows:
        - {label: MLCC2, paper_ev: 2.78, change: {orbitals: {cc2: {occupied: 40, virtual: 400}}}}
        - {label: MLCC2, paper_ev: 2.65, change: {orbitals: &cc2 {cc2: {occupied: 60, virtual: 600}}}}
        - {label: MLCC2, paper_ev: 2.59, change: {orbitals: {cc2: {occupied: 80, virtual: 800}}}}
        - {label: CC2, paper_ev: 2.57, change: {model: cc2}}

    - name: adenosine_mlccsd
      title: MLCCSD and CCSD for adenosine
      note: The paper's Table 2.
      geometry: {file: data/adenosine.xyz}
      method: {<<: *common, model: mlccsd, states: 3}
      columns: *sizes
      rows:
        - {label: MLCCSD, paper_ev: [5.26, 5.37, 5.41], change: {orbitals: {ccsd: {occupied: 25, virtual: 225}}}}
        - {label: MLCCSD, paper_ev: [5.25, 5.36, 5.41], change: {orbitals: {ccsd: {occupied: 30, virtual: 270}}}}
        - {label: MLCCSD, paper_ev: [5.25, 5.35, 5.41], change: {orbitals: {ccsd: {occupied: 35, virtual: 315}}}}
        - {label: CCSD, paper_ev: [5.25, 5.35, 5.41], change: {model: ccsd}}

    - name: rifampicin_mlccsd
      title: MLCCSD for rifampicin
      note: The paper's Table 3.
      geometry: *rifampicin
      method: {<<: *common, model: mlccsd}
      columns: *sizes
      rows:
        - {label: MLCCSD, paper_ev: 3.04, change: {orbitals: {ccsd: {occupied: 40, virtual: 400}}}}
        - {label: MLCCSD, paper_ev: 3.02, change: {orbitals: &ccsd {ccsd: {occupied: 50, virtual: 500}}}}
        - {label: MLCCSD, paper_ev: 3.00, change: {orbitals: {ccsd: {occupied: 60, virtual: 600}}}}

    - name: decomposition
      title: The standard and the MO-screened Cholesky decomposition
      note: >-
        The paper's Table 4, with 3,964 AOs for its 3,971. Its screened calculation at 1e-2 did not converge. With screening the largest error is
        weighted as the pivots are; the paper's is not.
      geometry: *pna
      method:
        <<: *common
        model: mlccsd
        basis: sto-3g
        regions: {ccsd: {atoms: solute, basis: aug-cc-pvdz}, ccs: {nearest: 11, basis: cc-pvdz}, hf: {nearest: 499}}
        orbitals: {type: cholesky-pao}
        reference: {localization: cholesky}
        integrals: {partitions: 2, mo_screening: false}
      columns: [n_cholesky, vectors_per_ao, vectors_per_mo, cholesky_error, cholesky_s]
      rows:
        - {label: "Standard, 1e-2", paper_ev: 4.0501, change: {thresholds: {cholesky: 1e-2}}}
        - {label: "Standard, 1e-3", paper_ev: 4.0771, change: {thresholds: {cholesky: 1e-3}}}
        - {label: "Standard, 1e-4", paper_ev: 4.0761, change: {thresholds: {cholesky: 1e-4}}}
        - {label: "Standard, 1e-6", paper_ev: 4.0753, change: {thresholds: {cholesky: 1e-6}}}
        - {label: "MO-screened, 1e-2", change: {thresholds: {cholesky: 1e-2}, integrals: &screened {mo_screening: true}}}
        - {label: "MO-screened, 1e-3", paper_ev: 4.1055, change: {thresholds: {cholesky: 1e-3}, integrals: *screened}}
        - {label: "MO-screened, 1e-4", paper_ev: 4.0785, change: {thresholds: {cholesky: 1e-4}, integrals: *screened}}
        - {label: "MO-screened, 1e-6", paper_ev: 4.0754, change: {thresholds: {cholesky: 1e-6}, integrals: *screened}}

    - name: references
      title: Hartree-Fock against multilevel Hartree-Fock
      note: The paper's Table 5, with 12,668 AOs for its 12,669. Our frozen waters start from molecules, and the paper's from atoms.
      geometry: *pna
      method:
        <<: *common
        basis: cc-pvdz
        regions:
          cc2: &inner {atoms: solute, basis: aug-cc-pvdz}
          ccs: {nearest: 24, basis: aug-cc-pvdz}
          hf: {nearest: 140}
          frozen: {nearest: 499}
        orbitals: {type: cholesky-pao}
        reference: {localization: cholesky}
        thresholds: {cholesky: 1e-4}
      columns: [n_ao, n_mo, reference_s, cc_s, peak_gb]
      rows:
        - {label: MLCC2-in-HF, paper_ev: 3.821, change: {regions: {hf: {nearest: 499}, frozen: null}}}
        - {label: MLCC2-in-MLHF, paper_ev: 3.832}
        - label: MLCCSD-in-HF
          paper_ev: 4.075
          change: {model: mlccsd, regions: {cc2: null, ccsd: *inner, hf: {nearest: 499}, frozen: null}}
        - {label: MLCCSD-in-MLHF, paper_ev: 4.083, change: {model: mlccsd, regions: {cc2: null, ccsd: *inner}}}

    - name: in_hartree_fock
      title: X against X-in-HF for rifampicin
      note: The paper's Table 6, whose correlated atoms were chosen from the NTOs. Ours are those nearest to the naphthalene.
      geometry: *rifampicin
      method: *common
      columns: [occupied, virtual, n_mo, cc_s]
      rows:
        - {label: MLCC2, paper_ev: 2.65, change: {orbitals: *cc2}}
        - {label: MLCC2-in-HF, paper_ev: 2.77, change: {orbitals: *cc2, regions: &core {cc2: {atoms: 1-66}, hf: {atoms: all}}}}
        - {label: CC2, paper_ev: 2.57, change: {model: cc2}}
        - {label: CC2-in-HF, paper_ev: 2.70, change: {model: cc2, regions: *core}}
        - {label: MLCCSD, paper_ev: 3.02, change: {model: mlccsd, orbitals: *ccsd}}
        - {label: MLCCSD-in-HF, paper_ev: 3.13, change: {model: mlccsd, orbitals: *ccsd, regions: *core}}
        - label: MLCCSD-in-HF, aug-cc-pVTZ on the correlated atoms
          paper_ev: 3.16
          change: {model: mlccsd, orbitals: *ccsd, regions: {<<: *core, cc2: {atoms: 1-66, basis: aug-cc-pvtz}}}
