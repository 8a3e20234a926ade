# Snakemake loads this by itself. An option on the command line overrides it.
scheduler: greedy  # the default scheduler solves an integer program whenever a job ends
show-failed-logs: true
keep-going: true  # a frame that fails does not stop the others
rerun-incomplete: true  # go on after an interrupted run
