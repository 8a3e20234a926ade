# snakemake --profile profiles/slurm. See docs/clusters.md.
executor: slurm
jobs: 200  # batch jobs at one time
cores: 4  # of each batch job
local-cores: 2  # on the login node, for cutting frames and for the tables and figures
resources:
  mem_mb: 64000  # the most that one batch job may ask for
default-resources:
  tmpdir: system_tmpdir  # the compute node's TMPDIR; a path in its place is written as "'/scratch'"
  # slurm_account: my_project
  # slurm_partition: compute
retries: 2
keep-going: true
latency-wait: 60
