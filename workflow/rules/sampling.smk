# Stores are named by their clusters, so the plan needs every frame. The sampling therefore comes first, in a
# Snakemake of its own, which gets this one's cores, profile and executor. See docs/sampling.md.

import signal
import subprocess
from contextlib import suppress

import psutil

from mlcc_core.model.errors import ConvergenceError
from mlcc_core.runtime.console import INTERRUPTED, NOT_CONVERGED
from mlcc_core.sampling import toolkit
from mlcc_core.sampling.summary import read_summary
from mlcc_core.storage.atomic import replacing
from mlcc_core.study.config import read_requested
from mlcc_core.study.runs import sampling_on_record
from mlcc_core.study.sampled import check_molecules, failure_of, pending, progress_of, recipes_of

SAMPLING_LOG = Path(".snakemake", "sampling", "snakemake.log")
SAMPLING_MB = 4000
PASSED_ON = (
    "-c -j -e -T --cores --jobs --executor --retries --profile --workflow-profile --default-resources "
    "--latency-wait --shared-fs-usage --slurm --cluster-"
)
RUNS_NO_JOB = (
    "archive cleanup_metadata cleanup_shadow conda_cleanup_envs conda_create_envs_only containerize d3dag dag "
    "delete_all_output delete_temp_output detailed_summary filegraph generate_unit_tests lint list_changes "
    "list_conda_envs list_input_changes list_params_changes list_rules list_target_rules list_untracked "
    "report reporter rulegraph summary touch"
)


def sample_first(files):
    """Returns once every sampled system has its frames. A command that runs no job ends here till then."""
    study, asked = read_requested(config, files, PROJECT), command_line()
    if recipes := pending(study):
        check_molecules(study)
        if asked.unlock:
            sys.exit(start_sampling(recipes, "--unlock").wait())
        if workflow.output_settings.dryrun or any(getattr(asked, name, None) for name in RUNS_NO_JOB.split()):
            lines = [
                f"  {recipe.label}: {recipe.frames_done()} of {recipe.sampling.frames} frames"
                for recipe in recipes
            ]
            print("To be sampled, before the calculations can be planned:", *lines, sep="\n", file=sys.stderr)
            toolkit.require()
            sys.exit(0)
        toolkit.require()
        with sampling_on_record(recipes):
            run_sampling(recipes)
    trajectories = {recipe.trajectory for system in study.systems for recipe in recipes_of(system)}
    for summary in filter(None, map(read_summary, sorted(trajectories))):
        for message in summary.warnings:
            logger.warning(message)


def run_sampling(recipes):
    for recipe in recipes:
        recipe.summary.unlink(missing_ok=True)
        recipe.log.unlink(missing_ok=True)
    say(
        f"Sampling {', '.join(recipe.label for recipe in recipes)}. The logs are in {recipes[0].folder.parent}."
    )
    child, last_line, last_time = start_sampling(recipes), "", time.monotonic()
    former_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        while child.poll() is None:
            time.sleep(0.5)
            console.show(line := progress_of(recipes))
            if line != last_line and time.monotonic() > last_time + 60:
                last_line, last_time = line, time.monotonic()
                say_progress(line)
    except KeyboardInterrupt:
        stop_sampling(child)
        sys.exit(INTERRUPTED)
    signal.signal(signal.SIGTERM, former_handler)
    console.show("")
    failures = [failure_of(recipe) for recipe in recipes if not recipe.is_done()]
    for failure in failures:
        if isinstance(failure, InputError):
            raise failure
        if isinstance(failure, ConvergenceError):
            print(f"Not converged: {failure}", file=sys.stderr)
            sys.exit(NOT_CONVERGED)
    if failures:
        sys.exit(f"Error: {failures[0]} Snakemake's own account is in {SAMPLING_LOG}.")


def stop_sampling(child):
    """Snakemake cancels its batch jobs, but would wait for those that it runs itself."""
    child.send_signal(signal.SIGINT)
    with suppress(psutil.NoSuchProcess):
        for process in psutil.Process(child.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                if "mlcc_core.sampling" in process.cmdline():
                    process.terminate()
    child.wait()


def start_sampling(recipes, *options):
    runs = {
        str(recipe.summary.with_suffix("")): {
            "recipe": recipe.model_dump_json(),
            "minutes": recipe.most_minutes,
            "is_liquid": bool(recipe.solvent),
        }
        for recipe in recipes
    }
    file = SAMPLING_LOG.with_name(f"runs-{digest(runs)[:16]}.json").absolute()
    with replacing(file) as partial:
        partial.write_text(json.dumps({"runs": runs, "mem_mb": min(SAMPLING_MB, memory_limit_mb())}))
    command = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "workflow" / "sampling.smk"]
    command += ["--directory", Path.cwd(), "--configfile", file, "--resources", f"mem_mb={memory_limit_mb()}"]
    # Each run locks its own folder, and knows what it has done.
    command += ["--nolock", "--rerun-incomplete", "--drop-metadata", "--keep-going", "--scheduler", "greedy"]
    command += ["--cores", str(workflow.resource_settings.cores or 1), *options_passed_on(), *options]
    with SAMPLING_LOG.open("w") as log:
        return subprocess.Popen(command, cwd=workflow.workdir_init, stdout=log, stderr=subprocess.STDOUT)


def options_passed_on():
    words, is_passed = [], False
    for word in sys.argv[1:] if "snakemake" in Path(sys.argv[0]).parts[-2:] else []:
        if word.startswith("-"):
            is_passed = word.startswith(tuple(PASSED_ON.split()))
        if is_passed and word not in command_line().targets:
            words.append(word)
    return words
