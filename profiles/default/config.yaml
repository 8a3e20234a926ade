# Snakemake loads this by itself. An option on the command line overrides it.
scheduler: greedy  # the default scheduler solves an integer program whenever a job ends
show-failed-logs: true
rerun-incomplete: true  # go on after an interrupted run
