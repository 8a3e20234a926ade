"""From a study's settings to the workflow's jobs. Nothing here imports Snakemake."""
