usage:
  mandatory-flags:
    desc: Install mlcc-core, of the same version as the workflow, into the environment that runs Snakemake.
    flags:
  software-stack-deployment:
    conda: false
    singularity: false
    singularity+conda: false
  report: true
