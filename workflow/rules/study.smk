import csv
import shutil
from dataclasses import asdict

from mlcc_core.console import exit_status
from mlcc_core.stages.keys import KEY_LENGTH
from mlcc_core.study.config import read_study
from mlcc_core.study.plan import PILOT_FRAMES, STORE, Address, plan_study

FRAME_LOG = "results/logs/{system}/{phase}/{frame}/{stage}-{key}.log"
FRAME_BENCHMARK = "results/benchmarks/{system}/{phase}/{frame}/{stage}-{key}.tsv"
FRAME_RULES = {"snapshot", "reference", "cholesky", "pilot", "partition", "solve"}
PARTIAL = Path("results", "partial")
SURVEY = ".snakemake/survey"


def default_config():
    return CONFIG if CONFIG.exists() else PROJECT / CONFIG


def load_plan():
    """A refusal is one message, given before any job starts."""
    try:
        files = [Path(file) for file in [*defaults, *workflow.overwrite_configfiles]]
        study = read_study(config, files, PROJECT)
        plan = plan_study(study, Path(SURVEY), cores_here())
        if not workflow.remote_exec:
            plan.check_memory(memory_limit_mb() * MB)
            logger.info(plan.overview())
    except InputError as error:
        refuse(error)
    return study, plan


def trial_stores(wildcards):
    if not plan.trials:
        refuse("the study has no `convergence`. Add, say, `convergence: {region: hf, sizes: [6, 12, 24]}`.")
    return sorted({entry["store"] for entry in plan.trials})


def planned(wildcards):
    return plan.jobs[Address(**wildcards)]


def stores_read(wildcards):
    return {"bare_solute": []} | {name: job.store for name, job in planned(wildcards).inputs.items()}


def pilot_stores(wildcards):
    return json.dumps([job.store for job in planned(wildcards).inputs.values() if job.stage == "pilot"])


def setting(name):
    return lambda wildcards: json.dumps(planned(wildcards).settings[name], sort_keys=True, default=asdict)


def recipe(name):
    """A setting whose change alone repeats nothing, since the store's name vouches for its content.

    Snakemake does not compare the params of functions that take `output`.
    """
    return lambda wildcards, output: setting(name)(wildcards)


def checkpoints(wildcards, output):
    """Not a declared output, since Snakemake deletes those when a job fails."""
    return planned(wildcards).checkpoints


def keep_checkpoints(wildcards, output):
    return json.dumps(study.keep_tensors)


def named(pattern, stage):
    return pattern.replace("{stage}", stage)


def tensors(pattern):
    return directory(pattern) if study.keep_tensors else temp(directory(pattern))


def keys_to_compute(stage):
    """A pattern for the key of every store but those that are to be left as they are."""
    forced = command_line().forceall or FRAME_RULES & set(command_line().forcerun)
    finished = [] if forced else sorted(plan.finished_keys(stage))
    return "".join(f"(?!{key})" for key in finished) + "[0-9a-f]" * KEY_LENGTH


def frame_threads(wildcards):
    """Frames side by side beat threads within one, so only cores that would idle become threads."""
    return workflow.cores if workflow.remote_exec or submits_jobs() else max(1, workflow.cores // n_solvated)


def pilot_threads(wildcards):
    """Every other frame waits for the pilots, so they share all cores."""
    return max(1, workflow.cores // PILOT_FRAMES, frame_threads(wildcards))


def frame_memory(wildcards, threads, attempt):
    """On one computer, the job's share by its cores or its estimated need. In a batch job, what it asked for."""
    job, limit = planned(wildcards), memory_limit_mb()
    request = min(limit, attempt * job.memory_to_request(threads) // MB + SNAKEMAKE_MB)
    if workflow.remote_exec:
        return max(request - SNAKEMAKE_MB, job.least_memory // MB)
    if submits_jobs():
        return request
    return min(limit, attempt * max(limit * threads // workflow.cores, job.least_memory // MB))


def frame_runtime(wildcards, threads, attempt):
    return attempt * planned(wildcards).minutes_allowed(threads)


def warn_of_failures(index_table):
    if os.path.exists(index_table):
        with open(index_table, encoding="utf-8") as file:
            reasons = [row["reason"] for row in csv.DictReader(file)]
        if failed := sum(map(bool, reasons)):
            logger.warning(
                f"{failed} of {len(reasons)} calculations did not converge and are left out: see {index_table}."
            )


def analyse_what_finished():
    """Snakemake skips the analysis if one calculation is missing, so this does it without those."""
    finished = sum(os.path.exists(entry["store"]) for entry in plan.calculations)
    if 0 < finished < len(plan.calculations):
        from mlcc_core.stages import partial

        counts = f"{finished} of {len(plan.calculations)} calculations have finished"
        logger.warning(f"{counts}. Their averages go to {PARTIAL}/. Run again to try the others.")
        exit_status(lambda: partial.run(plan.calculations, study.model_dump(), plan.measured, PARTIAL))


# The example must not leak into a study that is complete without it.
defaults = [] if {"systems", "methods"} <= {str(key).lower() for key in config} else [default_config()]
for file in defaults:

    configfile: file


study, plan = load_plan()
n_solvated = plan.count_solvated()
