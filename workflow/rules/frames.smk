# The way of one frame. Later stages have priority, so that few stores of vectors exist at one time.


wildcard_constraints:
    system="[^/]+",
    phase="solution|vacuum|gas",
    frame=r"\d+",
    key="[0-9a-f]+",


rule snapshot:
    """Cut the cluster of one frame. The key is a digest of that cluster, so it follows the trajectory."""
    output:
        store=directory(named(STORE, "snapshot")),
    log:
        named(FRAME_LOG, "snapshot"),
    benchmark:
        named(FRAME_BENCHMARK, "snapshot")
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=LIGHT_JOB_MB,
        runtime=LIGHT_JOB_MINUTES,
    params:
        system=recipe("system"),
        method=recipe("method"),
        cache=SURVEY,
    shell:
        "python -P -m mlcc_core.stages snapshot threads={threads}"
        " frame={wildcards.frame} phase={wildcards.phase} cache={params.cache:q}"
        " system={params.system:q} method={params.method:q} key={wildcards.key}"
        " output={output.store:q} > {log:q} 2>&1"


rule reference:
    """Hartree-Fock. In solution it starts from the orbitals of the bare solute."""
    input:
        unpack(stores_read),
    output:
        store=directory(named(STORE, "reference")),
    log:
        named(FRAME_LOG, "reference"),
    benchmark:
        named(FRAME_BENCHMARK, "reference")
    priority: 1
    group:
        "frame"
    conda:
        ENVIRONMENT
    threads: frame_threads
    resources:
        mem_mb=frame_memory,
        runtime=frame_runtime,
    params:
        options=setting("options"),
        checkpoints=checkpoints,
    shell:
        "python -P -m mlcc_core.stages reference threads={threads} mem_mb={resources.mem_mb}"
        " snapshot={input.snapshot:q} bare_solute={input.bare_solute:q}"
        " options={params.options:q} checkpoints={params.checkpoints:q}"
        " output={output.store:q} > {log:q} 2>&1"


rule cholesky:
    """The Cholesky vectors in the canonical orbitals: the one large store."""
    input:
        unpack(stores_read),
    output:
        store=tensors(named(STORE, "cholesky")),
    log:
        named(FRAME_LOG, "cholesky"),
    benchmark:
        named(FRAME_BENCHMARK, "cholesky")
    priority: 2
    group:
        "frame"
    conda:
        ENVIRONMENT
    threads: frame_threads
    resources:
        mem_mb=frame_memory,
        runtime=frame_runtime,
    params:
        options=setting("options"),
    shell:
        "python -P -m mlcc_core.stages cholesky threads={threads} mem_mb={resources.mem_mb}"
        " snapshot={input.snapshot:q} reference={input.reference:q}"
        " options={params.options:q}"
        " output={output.store:q} > {log:q} 2>&1"


rule pilot:
    """Grow the active space of one frame until its energies meet the method's tolerance."""
    input:
        unpack(stores_read),
    output:
        store=directory(named(STORE, "pilot")),
    log:
        named(FRAME_LOG, "pilot"),
    benchmark:
        named(FRAME_BENCHMARK, "pilot")
    priority: 5
    conda:
        ENVIRONMENT
    threads: pilot_threads
    resources:
        mem_mb=frame_memory,
        runtime=frame_runtime,
    params:
        levels=setting("levels"),
        reference=setting("reference_options"),
        cholesky=setting("cholesky_options"),
        options=setting("options"),
        checkpoints=checkpoints,
    shell:
        "python -P -m mlcc_core.stages pilot threads={threads} mem_mb={resources.mem_mb}"
        " snapshot={input.snapshot:q} reference_options={params.reference:q}"
        " cholesky_options={params.cholesky:q} checkpoints={params.checkpoints:q}"
        " levels={params.levels:q} options={params.options:q}"
        " output={output.store:q} > {log:q} 2>&1"


rule partition:
    """Share the orbitals among the levels."""
    input:
        unpack(stores_read),
    output:
        store=directory(named(STORE, "partition")),
    log:
        named(FRAME_LOG, "partition"),
    benchmark:
        named(FRAME_BENCHMARK, "partition")
    wildcard_constraints:
        key=keys_to_compute("partition"),
    priority: 3
    group:
        "frame"
    conda:
        ENVIRONMENT
    threads: frame_threads
    resources:
        mem_mb=frame_memory,
        runtime=frame_runtime,
    params:
        levels=setting("levels"),
        options=setting("options"),
        checkpoints=checkpoints,
        pilots=pilot_stores,
    shell:
        "python -P -m mlcc_core.stages partition threads={threads} mem_mb={resources.mem_mb}"
        " snapshot={input.snapshot:q} reference={input.reference:q}"
        " cholesky={input.cholesky:q} pilots={params.pilots:q} checkpoints={params.checkpoints:q}"
        " levels={params.levels:q} options={params.options:q}"
        " output={output.store:q} > {log:q} 2>&1"


rule solve:
    """The ground state, the excited states and their strengths."""
    input:
        unpack(stores_read),
    output:
        store=directory(named(STORE, "solve")),
    log:
        named(FRAME_LOG, "solve"),
    benchmark:
        named(FRAME_BENCHMARK, "solve")
    wildcard_constraints:
        key=keys_to_compute("solve"),
    priority: 4
    group:
        "frame"
    conda:
        ENVIRONMENT
    threads: frame_threads
    resources:
        mem_mb=frame_memory,
        runtime=frame_runtime,
    params:
        levels=setting("levels"),
        options=setting("options"),
        checkpoints=checkpoints,
        keep=keep_checkpoints,
    shell:
        "python -P -m mlcc_core.stages solve threads={threads} mem_mb={resources.mem_mb}"
        " snapshot={input.snapshot:q} reference={input.reference:q}"
        " cholesky={input.cholesky:q} partition={input.partition:q}"
        " checkpoints={params.checkpoints:q} keep_checkpoints={params.keep}"
        " levels={params.levels:q} options={params.options:q}"
        " output={output.store:q} > {log:q} 2>&1"


rule hartree_fock:
    """The result of `model: hf`."""
    input:
        unpack(stores_read),
    output:
        store=directory(named(STORE, "hartree_fock")),
    log:
        named(FRAME_LOG, "hartree_fock"),
    benchmark:
        named(FRAME_BENCHMARK, "hartree_fock")
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=LIGHT_JOB_MB,
        runtime=LIGHT_JOB_MINUTES,
    shell:
        "python -P -m mlcc_core.stages hartree_fock threads={threads}"
        " snapshot={input.snapshot:q} reference={input.reference:q}"
        " output={output.store:q} > {log:q} 2>&1"
