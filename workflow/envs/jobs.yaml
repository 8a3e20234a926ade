# For `snakemake --sdm conda`. The versions are pyproject.toml's, and jobs.post-deploy.sh adds the package.
channels:
  - conda-forge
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
  - tabulate>=0.9
  - threadpoolctl>=3.5
  - xarray>=2025.6
  - zarr>=3.1.1
  - pip
  - pip:
      - pyscf>=2.15,<2.17
