# snakemake --cores N scaling. docs/reproduce.md has the keys.
scaling:
  note: >-
    The system is p-nitroaniline with its nearest waters in one frame of our own MD. The paper has another frame,
    aug-cc-pVDZ, an active space of 36 occupied and 247 virtual orbitals, and 44 threads, so only exponents can be compared.
  geometry: {file: data/pna_water.xtc, topology: data/pna_water.pdb, solute: resname PNA}
  basis: 6-31g
  active: {occupied: 14, virtual: 50}
  waters: [2, 5, 9, 14, 20]
  frozen: {waters: [100, 200, 400, 800], optimised: 8, basis: 6-31g, water_basis: 6-31g}
