"""What frozen solvent costs, and what it changes. docs/frozen.md holds the tables that this prints."""

import argparse
import math
import time
from pathlib import Path
from typing import Any

from mlcc_core import calculate
from mlcc_core.result import Result

DATA = Path(__file__).resolve().parents[1] / "data"


def run(system: dict[str, Any], basis: str, water: str, frame: int, **nearest: int) -> Result:
    """CC2 for the lowest state of the solute, with the `nearest` waters of each region."""
    regions = {"cc2": {"atoms": "solute", "basis": basis}}
    method = {
        "model": "cc2",
        "states": 1,
        "oscillator_strengths": False,
        "basis": water,
        "regions": regions | {name: {"nearest": count} for name, count in nearest.items() if count},
    }
    return calculate(method=method, frame=frame, **system)


def example(name: str, residue: str) -> dict[str, Any]:
    path = DATA / f"{name}_water"
    return {"geometry": f"{path}.xtc", "topology": f"{path}.pdb", "solute": f"resname {residue}"}


def scaling(arguments: argparse.Namespace) -> None:
    system = example("pna", "PNA")
    if arguments.geometry:
        system = {"geometry": arguments.geometry, "solute": arguments.solute}
    run(system, "sto-3g", "sto-3g", 0, frozen=1)  # compiles the kernels
    print("| Waters | AOs | Seconds | Exponent | Excitation, eV | With point charges |\n" + "|---" * 6 + "|")
    bases = arguments.basis, arguments.water_basis
    previous = None
    for count in arguments.waters:
        start = time.perf_counter()
        result = run(system, *bases, 0, hf=arguments.shell, frozen=count)
        seconds = time.perf_counter() - start
        exponent = f"{math.log(seconds / previous[1], count / previous[0]):.2f}" if previous else ""
        previous = count, seconds
        charges = run(system, *bases, 0, hf=arguments.shell, charges=count)
        energies = " | ".join(f"{each.excitation_energies_ev[0]:.4f}" for each in (result, charges))
        print(f"| {count} | {result.n_ao} | {seconds:.1f} | {exponent} | {energies} |", flush=True)


def accuracy(arguments: argparse.Namespace) -> None:
    system, bases = example("acetone", "ACT"), (arguments.basis, arguments.water_basis)
    print("| Frame | All optimised, eV | Frozen | Point charges | Left out |\n|---|---|---|---|---|")
    for frame in arguments.frames:
        outer = [{region: arguments.waters} for region in ("hf", "frozen", "charges")]
        optimised, *others = (
            run(system, *bases, frame, **{"hf": arguments.shell} | regions).excitation_energies_ev[0]
            for regions in [*outer, {}]
        )
        changes = " | ".join(f"{energy - optimised:+.4f}" for energy in others)
        print(f"| {frame} | {optimised:.4f} | {changes} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    first = commands.add_parser("scaling", help="p-nitroaniline in more and more frozen water")
    first.add_argument("--waters", type=int, nargs="+", default=[100, 200, 400, 800])
    first.add_argument("--shell", type=int, default=8, help="the waters that are optimised")
    first.add_argument("--geometry", help="another file, with --solute")
    first.add_argument("--solute", default="1-16")
    second = commands.add_parser("accuracy", help="acetone's outer waters: optimised, frozen or charges")
    second.add_argument("--frames", type=int, nargs="+", default=[0, 40, 80])
    second.add_argument("--shell", type=int, default=16, help="the waters that are always optimised")
    second.add_argument("--waters", type=int, default=28)
    for command, function, basis in ((first, scaling, "6-31g"), (second, accuracy, "6-31+g*")):
        command.add_argument("--basis", default=basis, help="of the solute")
        command.add_argument("--water-basis", default="6-31g")
        command.set_defaults(function=function)
    arguments = parser.parse_args()
    arguments.function(arguments)


if __name__ == "__main__":
    main()
