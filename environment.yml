# For conda users: `conda env create -f environment.yml` in this folder. The versions are pyproject.toml's.
name: mlcc-core
channels:
  - conda-forge
  - bioconda
  - nodefaults
dependencies:
  - python>=3.11
  - google-crc32c>=1.6
  - jinja2>=3.1.6
  - llvmlite>=0.46
  - matplotlib>=3.9
  - mdanalysis>=2.9
  - numba>=0.64
  - numpy>=2.4.5
  - pandas>=2.3.3
  - psutil>=6
  - pydantic>=2.9
  - pygments>=2.18
  - pyyaml>=6.0.3
  - scipy>=1.15
  - snakemake>=9.16.3
  - snakemake-executor-plugin-cluster-generic>=1.0.9
  - snakemake-executor-plugin-slurm>=2.7
  - tabulate>=0.9
  - threadpoolctl>=3.5
  - xarray>=2025.6
  - zarr>=3.1.1
  # Sampling. Leave these out if you bring your own trajectories.
  - ambertools>=23.6
  - geometric>=1.1
  - openff-forcefields>=2024.9
  - openff-interchange-base>=0.5
  - openff-toolkit-base>=0.18
  - openmm>=8.1,!=8.4.*,!=8.5.*,!=8.6.*
  - rdkit>=2025.9
  - pip
  - pip:
      - pyscf>=2.15,<2.17
      - --editable .
