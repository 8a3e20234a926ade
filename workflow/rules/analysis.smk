rule ensemble:
    """Gather every calculation, follow the bands through the frames, and take the statistics."""
    input:
        stores=sorted({entry["store"] for entry in plan.calculations}),
    output:
        store=directory("results/ensemble.zarr"),
        index_table="results/calculations.csv",
    log:
        "results/logs/ensemble.log",
    benchmark:
        "results/benchmarks/ensemble.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=LIGHT_JOB_MB,
        runtime=LIGHT_JOB_MINUTES,
    params:
        calculations=plan.calculations,
        settings=study.model_dump(),
        numerics=NUMERICS_VERSION,
    script:
        "../scripts/ensemble.py"


rule tables:
    input:
        ensemble=rules.ensemble.output.store,
    output:
        excitations=report("results/excitations.csv", caption="../report/excitations.rst", category="Tables"),
        shifts=report("results/shifts.csv", caption="../report/shifts.rst", category="Tables"),
        spectra=report("results/spectra.csv", caption="../report/spectra.rst", category="Tables"),
    log:
        "results/logs/tables.log",
    benchmark:
        "results/benchmarks/tables.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=LIGHT_JOB_MB,
        runtime=LIGHT_JOB_MINUTES,
    shell:
        "python -P -m mlcc_core.stages tables threads={threads} ensemble={input.ensemble:q}"
        " excitations={output.excitations:q} shifts={output.shifts:q} spectra={output.spectra:q}"
        " > {log:q} 2>&1"


rule figures:
    input:
        ensemble=rules.ensemble.output.store,
    output:
        folder=report(
            directory("results/figures"),
            patterns=["{figure}.png"],
            caption="../report/figures.rst",
            category="Figures",
        ),
    log:
        "results/logs/figures.log",
    benchmark:
        "results/benchmarks/figures.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=LIGHT_JOB_MB,
        runtime=LIGHT_JOB_MINUTES,
    shell:
        "python -P -m mlcc_core.stages figures threads={threads} ensemble={input.ensemble:q}"
        " output={output.folder:q} > {log:q} 2>&1"


rule report:
    input:
        ensemble=rules.ensemble.output.store,
        figures=rules.figures.output.folder,
    output:
        page="results/report.html",
    log:
        "results/logs/report.log",
    benchmark:
        "results/benchmarks/report.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=LIGHT_JOB_MB,
        runtime=LIGHT_JOB_MINUTES,
    shell:
        "python -P -m mlcc_core.stages report threads={threads} ensemble={input.ensemble:q}"
        " figures={input.figures:q} output={output.page:q} > {log:q} 2>&1"
