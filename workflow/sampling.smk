# The sampling runs, as a workflow of their own that rules/sampling.smk starts. `runs` has each one's recipe.

import sys

MOST_THREADS = 8  # beyond which a small box runs no faster


def threads_of_run(wildcards):
    """Runs side by side beat threads within one. A gas ends early, so it keeps no cores of its own."""
    is_local = not (workflow.remote_exec or workflow.non_local_exec)
    liquids = sum(run["is_liquid"] for run in config["runs"].values())
    side_by_side = (liquids or len(config["runs"])) if is_local else 1
    return max(1, min(MOST_THREADS, workflow.cores // side_by_side))


rule all_runs:
    input:
        [f"{run}.json" for run in config["runs"]],
    localrule: True


rule sample:
    output:
        "{run}.json",
    log:
        "{run}.log",
    threads: threads_of_run
    resources:
        mem_mb=config["mem_mb"],
        runtime=lambda wildcards, attempt: attempt * config["runs"][wildcards.run]["minutes"],
    params:
        python=sys.executable,
        recipe=lambda wildcards: config["runs"][wildcards.run]["recipe"],
    shell:
        "{params.python:q} -m mlcc_core.sampling {params.recipe:q} {threads} > {log:q} 2>&1"
