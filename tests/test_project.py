"""The shape of the project: its dependencies, and the direction of its imports."""

import ast
import graphlib
import re
import subprocess
import sys
import tomllib

import pytest
import yaml
from helpers import ROOT

from mlcc_core.sampling import toolkit

# A package imports only from the rows below its own.
LAYERS = [
    {"__init__"},
    {"cli", "reproduce"},
    {"api"},
    {"study"},
    {"stages"},
    {"report"},
    {"sampling"},
    {"analysis"},
    {"snapshots"},
    {"settings"},
    {"active_space", "properties"},
    {"cc"},
    {"reference", "cholesky"},
    {"environment"},
    {"scf"},
    {"basis"},
    {"solvers"},
    {"storage"},
    {"runtime"},
    {"model"},
]


def imports_by_module():
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "mlcc_core").rglob("*.py")
    }
    graph = {module: set() for module in files}
    for module, path in files.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                graph[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{module} has a relative import"
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[module] |= {name if name in files else node.module for name in names}
    return graph


def package(module):
    return [*module.split("."), "__init__"][1]


def layer(module):
    part = package(module)
    depths = [depth for depth, parts in enumerate(LAYERS) if part in parts]
    assert depths, f"add {part} to LAYERS"
    return depths[0]


def test_imports_run_one_way():
    graph = imports_by_module()
    for module, imported in graph.items():
        assert not any(name.startswith("snakemake") for name in imported), module
        for name in imported & graph.keys():
            assert package(name) == package(module) or layer(name) > layer(module), f"{module} imports {name}"
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle


def test_few_modules_lie_outside_the_packages():
    assert len(list((ROOT / "mlcc_core").glob("*.py"))) <= 4


def test_one_module_holds_all_use_of_the_internals_of_pyscf():
    internals = re.compile(r"\._(atm|bas|env|atom|ecpbas|libcint_ctr_coeff|add_suffix)\b|moleintor|q_cond")
    users = [path.name for path in (ROOT / "mlcc_core").rglob("*.py") if internals.search(path.read_text())]
    assert users == ["libcint.py"]


@pytest.mark.parametrize(
    ("modules", "unwanted"),
    [
        (["cli", "stages.__main__"], {"numpy"}),
        (["study.outputs"], {"MDAnalysis", "pyscf", "scipy", "xarray"}),
        (
            ["stages.reference", "stages.cholesky", "stages.partition", "stages.solve"],
            {"MDAnalysis", "matplotlib", "pandas", "pydantic", "xarray", "zarr"},
        ),
    ],
)
def test_a_job_imports_only_what_it_uses(modules, unwanted):
    code = "".join(f"import mlcc_core.{module}\n" for module in modules) + "import sys; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not unwanted & set(loaded.split())


def test_the_conda_environment_has_the_dependencies_of_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    wanted = {f"python{project['requires-python']}", *map(str.lower, project["dependencies"])}
    sampling = {*project["optional-dependencies"]["md"], *toolkit.PACKAGES}
    sampling.remove("openmm>=8.1")  # the toolkit's, which runs no dynamics
    assert {*conda, *pip["pip"]} - {"pip", "--editable ."} == wanted | sampling

    # The jobs' own environment needs neither the package nor Snakemake, and so no other channel.
    *conda, pip = yaml.safe_load((ROOT / "workflow/envs/jobs.yaml").read_text())["dependencies"]
    assert {*conda, *pip["pip"]} - {"pip"} == {name for name in wanted if not name.startswith("snakemake")}
