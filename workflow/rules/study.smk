# The study's plan, as the rules see it. The stores decide what is done, and the receipts what is up to date.
# Snakemake's own means, file times and the metadata in .snakemake, outlast neither a copy nor a kill.

import shutil
from dataclasses import asdict

from snakemake.utils import update_config

from mlcc_core.reproduce.measured import experiment_study
from mlcc_core.runtime import forkserver
from mlcc_core.runtime.console import exit_status
from mlcc_core.runtime.timers import one_at_a_time
from mlcc_core.stages.failures import with_status
from mlcc_core.stages.graph import STAGES
from mlcc_core.stages.jobs import Job
from mlcc_core.study.config import read_settings, read_study
from mlcc_core.study.homes import FOLDER, KEY, STORES
from mlcc_core.study.outputs import PARTIAL, RESULTS, analyse_what_finished, drop_replaced, set_aside
from mlcc_core.study.overview import MOST_LISTED, jobs_left, known_warnings, left_out
from mlcc_core.study.plan import plan_study
from mlcc_core.study.progress import Monitor
from mlcc_core.study.resources import FEWEST_SHORT_JOBS, Allocation, minutes
from mlcc_core.study.runs import Run
from mlcc_core.study.summary import summary_of

ANALYSIS = ("ensemble", "csv_files", "figures", "orbitals", "report")
analysis_inputs = {}  # by rule
analysis_asked = set()  # the rules that this run needs
outdated_rules = set()  # among those


def default_config():
    return CONFIG if CONFIG.exists() else PROJECT / CONFIG


def add_defaults(file):
    """As `configfile:` would, but with our reader, which takes tabs and any encoding."""
    try:
        merged = dict(read_settings(file))
    except InputError as error:
        refuse(error)
    update_config(merged, config)
    config.update(merged)


def add_experiment():
    """Its study, of the `solutes` and `solvents` that the config names. The config may give other `methods`."""
    try:
        chosen = [config.pop(key, None) for key in ("solutes", "solvents")]
        config.update(experiment_study(*chosen) | config)
    except InputError as error:
        refuse(error)


def config_files():
    return [Path(file) for file in [*defaults, *workflow.overwrite_configfiles]]


def load_plan():
    """A refusal is one message, given before any job starts."""
    if handed_over := submitted_run():
        return handed_over["study"], handed_over["plan"]
    try:
        sample_first(config_files())
        study = read_study(config, config_files(), PROJECT)
        plan = plan_study(study, cores_here())
        if not workflow.remote_exec:
            plan.check_memory(memory_limit_mb() * MB)
            say(plan.overview())
            for message in filter(None, [*known_warnings(plan.calculations), left_out(plan.calculations)]):
                logger.warning(message)
    except InputError as error:
        refuse(error)
    return study, plan


@cache
def forced_jobs():
    names = {
        name for name in STAGES if getattr(rules, name).rule.name in forced()
    }  # a module renames its rules
    return [job for job in plan.jobs.values() if job.name in names or str(job.store) in forced()]


@cache
def progress():
    return plan.progress(forced_jobs())


def is_done(job):
    if workflow.remote_exec:
        return job.store not in batch_job_stores()
    try:
        return progress().is_done(job)
    except InputError as error:
        refuse(error)


def as_input(job):
    return as_it_is(job.store) if is_done(job) else str(job.store)


def frame_file(folder, stage, suffix):
    return f"{folder}/{{system}}/{{phase}}/{{frame}}/{stage.name}-{{key}}.{suffix}"


def planned(stage, wildcards):
    return plan.jobs[Path(frame_file(STORES, stage, "zarr").format(**wildcards))]


def stores_read(stage):
    def inputs(wildcards):
        job = planned(stage, wildcards)
        if not is_done(job):
            remake([job.store])
        return {
            name: as_input(source) if isinstance(source, Job) else list(map(as_input, source))
            for name, source in job.inputs.items()
        }

    return inputs


def store_written(stage):
    store = directory(frame_file(STORES, stage, "zarr"))
    return temp(store) if stage.large and not study.keep_tensors else store


def arguments_of(stage):
    def text(value):
        return value if isinstance(value, str | Path) else json.dumps(value, sort_keys=True, default=asdict)

    # The store's name vouches for it. Snakemake does not compare the params of functions that take `output`.
    def words(wildcards, output):
        arguments = planned(stage, wildcards).arguments(study.keep_tensors)
        arguments |= {"short": True} if need_of(stage, wildcards).is_short else {}
        return [f"{name}={text(value)}" for name, value in arguments.items()]

    return words


def allocation():
    return Allocation(workflow.cores, memory_limit_mb(), submits_jobs(), workflow.remote_exec)


def need_of(stage, wildcards):
    return plan.needs[planned(stage, wildcards).store]


def threads_of(stage):
    return lambda wildcards: allocation().threads(stage, n_solvated)


def memory_of(stage):
    return lambda wildcards, threads, attempt: allocation().megabytes(
        stage, need_of(stage, wildcards), threads, attempt
    )


def runtime_of(stage):
    return lambda wildcards, threads, attempt: minutes(stage, need_of(stage, wildcards), threads, attempt)


@cache
def study_digest():
    return digest([study.model_dump(), plan.calculations, plan.trials, plan.measured])


def receipt(wildcards, input, output):
    return Receipt(study_digest(), list(input), list(output)).as_json()


@cache
def is_current(name):
    outputs = list(getattr(rules, name).output)
    return Receipt(study_digest(), analysis_inputs[name], outputs).holds()


@cache
def all_is_current():
    return (
        not forced()
        and all(map(is_current, ANALYSIS))
        and all(map(is_done, plan.last_jobs(plan.calculations)))
    )


def check_receipt(name, has_new_inputs=False):
    analysis_asked.add(name)
    if has_new_inputs or not is_current(name):
        outdated_rules.add(name)
        remake(getattr(rules, name).output)


@cache
def listed(name, jobs):
    """The calculations that Snakemake is told of. It takes minutes to lay out thousands of frames."""
    if not workflow.dryrun or workflow.output_settings.verbose or len(jobs) <= MOST_LISTED:
        return jobs
    logger.warning(jobs_left(progress().to_run(jobs)))
    return sorted(jobs, key=is_done)[:MOST_LISTED]


def gathered(name, entries):
    """The input function of a rule that reads calculations."""
    jobs = plan.last_jobs(entries)
    analysis_inputs[name] = [str(job.store) for job in jobs]

    def inputs(wildcards):
        if not entries:
            refuse(
                "the study has no `convergence`. Add, say, `convergence: {region: hf, sizes: [6, 12, 24]}`."
            )
        check_receipt(name, not all(map(is_done, jobs)))
        return list(map(as_input, listed(name, tuple(jobs))))

    return inputs


def analysed(name, **files):
    """The input function of a rule that reads the `files` of others in the analysis."""
    analysis_inputs[name] = list(files.values())

    def inputs(wildcards):
        check_receipt(name)
        for file in files.values():
            undate(file)
        return {key: ancient(str(file)) if all_is_current() else str(file) for key, file in files.items()}

    return inputs


def analysis_files(names=ANALYSIS):
    return [file for name in names for file in getattr(rules, name).output]


def stopped_jobs():
    """The reasons of the jobs that failed at their last attempt, by their first output."""
    items = list(workflow.scheduler.failed)
    failed = [job for item in items for job in (item.jobs if item.is_group() else [item])]
    cause = "Its job was stopped, as by a batch system's limits, or the disk was full"
    return {Path(job.output[0]): f"{cause}: see {job.log}." for job in failed if job.output}


@cache
def monitor():
    """Records the run for `mlcc status`, and follows it."""
    run = Run.of(plan, study.model_dump(), allocation(), workflow.nodes or 1)
    run.is_convergence = "convergence" in outdated_rules and "ensemble" not in outdated_rules
    entries = plan.trials if run.is_convergence else plan.calculations
    run.begin(progress().to_run(plan.last_jobs(entries)), config_files())
    return Monitor(run, stopped_jobs, say_progress, console.show)


@cache
def fork_server():
    """Only jobs that run here, with this Python, can use it."""
    jobs = progress().to_run(plan.last_jobs([*plan.calculations, *plan.trials]))
    short = [job for job in jobs if plan.needs[job.store].is_short]
    is_local = not (submits_jobs() or workflow.deployment_settings.deployment_method)
    return (
        forkserver.start("mlcc_core.stages.preloaded")
        if is_local and len(short) >= FEWEST_SHORT_JOBS
        else None
    )


def say_results():
    if "convergence" in analysis_asked:
        say(f"The shifts at each size are in {Path(rules.convergence.output.folder).absolute()}")
    if "csv_files" in analysis_asked and (RESULTS / "shifts.csv").exists():
        say(summary_of(RESULTS))
    if "report" in analysis_asked and (RESULTS / "report.html").exists():
        say(f"The report is {Path(rules.report.output.page).absolute()}")


def calm_scheduler():
    """Each of its rounds sets a timer for another, so every job that ends would add a round a second for good."""
    if wake_later := getattr(workflow.scheduler, "_schedule_reevalutation", None):
        workflow.scheduler._schedule_reevalutation = one_at_a_time(wake_later)


def begin_run():
    calm_scheduler()
    shutil.rmtree(PARTIAL, ignore_errors=True)
    set_aside(analysis_files(ANALYSIS if "ensemble" in outdated_rules else outdated_rules))
    keep_finished_stages()
    fork_server()
    monitor().start()


def end_run():
    forkserver.stop(fork_server())
    monitor().stop()
    drop_replaced()
    for path in [] if study.keep_tensors or workflow.storage_settings.notemp else plan.spent_stores():
        shutil.rmtree(path)
    if "ensemble" in outdated_rules and os.path.exists(rules.ensemble.output.index_table):
        if message := left_out(list(map(with_status, plan.calculations))):
            logger.warning(f"{message}\n{rules.ensemble.output.index_table} lists them all.")
    say_results()


def end_failed_run():
    forkserver.stop(fork_server())
    monitor().stop()
    if "ensemble" in outdated_rules:
        exit_status(lambda: analyse_what_finished(study, plan, stopped_jobs()))
    say(f"The run has not finished. {workflow.logger_manager.get_logfile()[-1]} has its whole log.")


if "experiment" in command_line().targets:
    add_experiment()
# The example must not leak into a study that is complete without it.
defaults = [] if {"systems", "methods"} <= {str(key).lower() for key in config} else [default_config()]
for file in defaults:
    add_defaults(file)


study, plan = load_plan()
n_solvated = plan.count_solvated()
console.when_up_to_date = say_results
skip_finished_stages()
use_node_disk()
