"""Cut bonds and their caps, regions by residue, and the charges of a molecule that is split."""

from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT
from helpers.liquids import cut, write, xyz
from scipy.spatial.distance import cdist

from mlcc_core import calculate
from mlcc_core.basis.periodic_table import formula
from mlcc_core.environment.potential import copies_by_species
from mlcc_core.model.errors import InputError
from mlcc_core.snapshots import cuts, write_xyz
from mlcc_core.snapshots.lewis import lewis_structure

PEPTIDE, DIPEPTIDE = ROOT / "data/peptide.pdb", ROOT / "data/tyrosine_dipeptide.xyz"
DISULFIDE, DINUCLEOTIDE = (
    Path(__file__).with_name("polymers") / f"{name}.pdb" for name in ("disulfide", "dinucleotide")
)
SIDE_CHAIN = "resname TYR and not name N H CA HA C O"
ALL = {"atoms": "all"}
ROWS = np.loadtxt(DIPEPTIDE, str, skiprows=2, max_rows=33)
ELEMENTS, POSITIONS, CHARGES = ROWS[:, 0], ROWS[:, 1:4].astype(float), ROWS[:, 4].astype(float)


def regions(**extents):
    return {"regions": {"cc2": {"atoms": "solute"}} | extents}


def links(cluster):
    return [cluster.atom_labels[atom] for atom in cluster.links]


def residues(cluster, region):
    inside = cluster.atoms_in(region) & ~cluster.is_link
    return {label.split()[0] for label in np.array(cluster.atom_labels)[inside]}


@pytest.mark.parametrize(
    ("atoms", "rings", "charge"),
    [
        # A chain of heavy atoms with their hydrogens, and the bonds that leave it
        ("CH3 C O | O", [(1, 3)], -1),  # acetate
        ("CH3 N O | O", [(1, 3)], 0),  # nitromethane
        ("CH3 NH C NH2 | NH2", [(2, 4)], 1),  # methylguanidinium
        ("CH NH CH NH CH", [(0, 4)], 1),  # imidazolium
        ("CH N CH N CH", [(0, 4)], -1),  # imidazolide
        ("O C CH CH CH CH CH", [(1, 6)], -1),  # phenolate
        ("O C CH CH C O | CH CH", [(4, 6), (7, 1)], 0),  # benzoquinone
        ("CH3 CH CH CH NH CH3", [], 1),  # a protonated Schiff base
        ("CH3 N CH CH CH C C O | NH2 | CH", [(6, 8), (5, 9), (9, 1)], 1),  # N-methylnicotinamide
        ("O C CH CH C CH C N CH NH C O | CH CH", [(4, 12), (13, 1), (6, 10)], -1),  # GFP's anion
        ("CH3 O P O CH3 | O | O", [(2, 5), (2, 6)], -1),  # dimethyl phosphate
        ("CH3 S CH3 | O", [(1, 3)], 0),  # dimethyl sulfoxide
        ("CH3 S O | O | O", [(1, 3), (1, 4)], -1),  # mesylate
        ("CH3 N N N", [], 0),  # methyl azide
        ("CH3 C N", [], 0),
        ("CH3 S", [], -1),
    ],
)
def test_formal_charges(atoms, rings, charge):
    chains = [chain.split() for chain in atoms.split("|")]
    groups, ends = sum(chains, []), np.cumsum([len(chain) for chain in chains])
    bonds = [(k - 1, k) for k in range(1, len(groups)) if k not in ends] + rings
    hosts = [k for k, group in enumerate(groups) for _ in range(int(group[2:] or len(group) - 1))]
    bonds += [(host, len(groups) + k) for k, host in enumerate(hosts)]
    lewis = lewis_structure(np.array([group[0] for group in groups] + ["H"] * len(hosts)), np.array(bonds))
    assert lewis.charges.sum() == charge and lewis.doubtful.any() == (atoms == "CH N CH N CH")


def test_a_cap_lies_on_its_bond_and_the_bare_solute_has_it_too():
    method = regions(charges=ALL)
    cluster, bare = (cut(DIPEPTIDE, method, phase=phase, solute="13-27") for phase in ("solution", "vacuum"))
    assert formula(cluster.elements) == "C7H8O" and cluster.atom_numbers[cluster.links].tolist() == [9]
    bond = POSITIONS[8] - POSITIONS[12]
    cap = POSITIONS[12] + 1.09 * bond / np.linalg.norm(bond)
    assert cluster.coordinates_angstrom[cluster.links[0]] == pytest.approx(cap)
    assert (
        bare.coordinates_angstrom == pytest.approx(cluster.coordinates_angstrom)
        and bare.links == cluster.links
    )
    assert cluster.atom_numbers[cluster.solute_nuclei].tolist() == list(range(13, 28))
    assert cdist([cap], cluster.charge_coordinates_angstrom).min() > 1.15


def test_the_charges_at_a_cut_keep_their_sum_and_their_dipole():
    cluster = cut(DIPEPTIDE, regions(charges=ALL), solute="13-27")
    expected = CHARGES.copy()
    expected[8], expected[12:27] = CHARGES[8] + CHARGES[12:27].sum(), 0
    assert cluster.charge_values.sum() == pytest.approx(0, abs=1e-9)
    assert cluster.charge_values @ cluster.charge_coordinates_angstrom == pytest.approx(expected @ POSITIONS)


def test_a_peptide_bond_is_not_cut():
    cluster = cut(PEPTIDE, regions(), solute="resname TYR")
    assert links(cluster) == ["ASP A:1 CA", "LYS A:3 CA"] and formula(cluster.elements) == "C10H12N2O3"


@pytest.mark.parametrize(
    ("solute", "message"),
    [
        (
            "25-27",
            r"conjugated ring\. The nearest bond that can be cut is between atoms 16 \(C\) and 13",
        ),
        ("26-27", r"atoms 26 \(O\) and 25 \(C\), which is multiple or part of a conjugated system"),
        ("1-5", r"atoms 5 \(C\) and 6 \(O\), which is multiple"),
        ("13, 16-27", "together with its hydrogens"),
        ("1-8, 13-27", r"two bonds of atom 9 \(C\)"),
    ],
)
def test_bad_cuts_are_refused(solute, message):
    with pytest.raises(InputError, match=message):
        cut(DIPEPTIDE, regions(), solute=solute)


def test_peptide_ends_are_ccs_only_beside_a_large_chromophore(monkeypatch):
    method = {"preset": "quick", "basis": "sto-3g", "states": 1, "regions": {"polarizable": "none"}}
    method |= {"continuum": "none", "truncation": "none", "oscillator_strengths": False}
    assert set(cut(PEPTIDE, method, solute="resname TYR").regions) == {"cc2"}
    monkeypatch.setattr(cuts, "LEAST_CHROMOPHORE", 7)  # phenol's
    assert set(cut(PEPTIDE, method | {"preset": "accurate"}, solute="resname TYR").regions) == {"cc2"}
    assert set(cut(PEPTIDE, method, solute=SIDE_CHAIN).regions) == {"cc2"}

    multilevel = calculate(PEPTIDE, method, solute="resname TYR")
    ends = multilevel.cluster.atoms_in("ccs")
    assert formula(np.array(multilevel.cluster.elements)[ends]) == "C2H4N2O2"
    assert ends[multilevel.cluster.links].all()
    assert multilevel.orbitals["ccs"][0] == 2 * 8  # a formamide's valence pairs, but for its bond to Cα
    # In this basis an amide's n→π* state lies below the phenol's.
    assert "State 1 leaves the active space" in multilevel.warnings[0]


def test_the_quantum_region_may_end_anywhere_without_a_solute():
    cluster = cut(
        DIPEPTIDE, {"regions": {"cc2": {"atoms": "16-27"}, "hf": {"atoms": "13-15"}, "charges": ALL}}
    )
    assert formula(cluster.elements) == "C7H8O" and cluster.regions[cluster.links[0]] == "hf"


def test_side_chains_are_taken_with_their_charges():
    method = regions(hf={"nearest": 2, "by": "side_chain"})
    cluster = cut(PEPTIDE, method, solute=SIDE_CHAIN)
    parts = [formula(np.array(cluster.elements)[cluster.molecule == index]) for index in range(3)]
    assert dict(zip(parts, cluster.molecule_charges, strict=True)) == {"C7H8O": 0, "C2H3O2": -1, "C4H12N": 1}
    with pytest.raises(InputError, match="only 2 beside"):
        cut(PEPTIDE, regions(hf={"nearest": 3, "by": "side_chain"}), solute=SIDE_CHAIN)


def test_residues_join_the_solute_and_leave_it_its_nuclei():
    one, whole = (cut(PEPTIDE, regions(hf={"nearest": count}), solute=SIDE_CHAIN) for count in (1, 3))
    assert links(one) == ["ASP A:1 CA", "TYR A:2 C"] and one.molecule_charges.tolist() == [0]
    assert len(whole.elements) == 58 and not whole.links and whole.charge == 0
    assert one.solute_nuclei.sum() == whole.solute_nuclei.sum() == 15


def test_a_region_holds_the_atoms_of_its_reference_frame():
    def taken(frame, **keys):
        method = regions(hf={"nearest": 1, "by": "side_chain"} | keys)
        return residues(cut(PEPTIDE, method, frame, solute=SIDE_CHAIN), "hf")

    free = [taken(frame) for frame in range(8)]
    other = next(frame for frame in range(8) if free[frame] != free[0])
    assert taken(other, reference_frame=0) == free[0] and taken(0, reference_frame=other) == free[other]


def test_a_disulfide_stays_whole():
    cluster = cut(
        DISULFIDE,
        regions(hf={"radius": 9, "by": "side_chain"}),
        solute="resname PHE and not name N CA C O and not (element H and bonded name N CA)",
    )
    assert "C2H6S2" in [
        formula(np.array(cluster.elements)[cluster.molecule == k]) for k in set(cluster.molecule)
    ]


@pytest.mark.parametrize(
    ("file", "solute", "species"),
    [
        (PEPTIDE, SIDE_CHAIN, {("C2H5NO", 0), ("CH4", 0), ("CH6N", 1), ("CHO2", -1)}),
        (
            DINUCLEOTIDE,
            "resid 1 and (name C7 or bonded name C7) and not name C5",
            {("C2H6O4P", -1), ("C6H8N2O3", 0), ("C6H9N3O2", 0), ("CH4", 0), ("CH4O", 0)},
        ),
    ],
)
def test_a_polymer_responds_as_few_small_species(file, solute, species):
    fragments = cut(file, regions(polarizable=ALL), solute=solute).fragments
    assert {(formula(graph.elements), graph.charge) for graph in copies_by_species(fragments)} == species


def test_a_continuum_does_not_stand_in_for_the_rest_of_a_protein():
    method = regions(polarizable={"nearest": 1})
    few, whole = (
        cut(PEPTIDE, method | keys, solute=SIDE_CHAIN).fragments for keys in ({}, {"continuum": "water"})
    )
    assert few.is_site.sum() == 5 and whole.is_site.sum() == 58 - 15 - 1


def topology(kind, charges):
    names = ["ACE"] * 6 + ["TYR"] * 21 + ["NME"] * 6
    masses = {"H": 1.008, "C": 12.011, "N": 14.007, "O": 15.999}
    atoms = [
        (k + 1, ["ACE", "TYR", "NME"].index(name) + 1, name, f"{element}{k + 1}", charge, masses[element])
        for k, (name, element, charge) in enumerate(zip(names, ELEMENTS, charges, strict=True))
    ]
    if kind == "psf":
        rows = [
            f"{k:8} A    {r:<4} {name:<4} {atom:<4} {atom:<4} {q:10.6f} {m:13.4f} 0"
            for k, r, name, atom, q, m in atoms
        ]
        return "\n".join(
            [
                "PSF",
                "",
                "       1 !NTITLE",
                " REMARKS",
                "",
                "      33 !NATOM",
                *rows,
                "",
                "       0 !NBOND",
                "",
                "",
            ]
        )
    rows = [f"{k} {atom[0]}X {r} {name} {atom} {k} {q} {m}" for k, r, name, atom, q, m in atoms]
    head = ["[ moleculetype ]", "peptide 3", "[ atoms ]"]
    return "\n".join(
        [*head, *rows, "[ angles ]", "1 5 6 1", "[ system ]", "one", "[ molecules ]", "peptide 1", ""]
    )


@pytest.mark.parametrize("kind", ["top", "psf"])
def test_residues_need_not_sum_to_integers(tmp_path, kind):
    def cluster(atom, change):
        charges = CHARGES + change * (np.arange(33) == atom)
        files = (
            write(tmp_path / "a.xyz", xyz(ELEMENTS, POSITIONS)),
            write(tmp_path / f"a.{kind}", topology(kind, charges)),
        )
        return cut(files[0], regions(charges=ALL), topology=files[1], solute="13-27")

    small, large, classical = cluster(24, -0.23), cluster(24, -0.7), cluster(0, 0.88)
    assert small.charge == large.charge == 0 and links(small) == ["TYR A:2 C9"] and not small.warnings
    assert small.charge_values.sum() == pytest.approx(-0.23, abs=1e-5)
    assert large.charge_values.sum() == pytest.approx(0, abs=1e-5)
    assert "(ACE A:1 C1) has a charge of 0, but its partial charges sum to 0.88" in classical.warnings[0]


def test_a_missing_include_is_named(tmp_path):
    file = write(tmp_path / "a.top", '#include "amber99.ff/forcefield.itp"\n' + topology("top", CHARGES))
    with pytest.raises(InputError, match="includes amber99.ff/forcefield.itp.*grompp -pp"):
        cut(DIPEPTIDE, topology=file)


def test_a_residue_s_charge_can_be_given_and_a_missing_hydrogen_is_no_charge(tmp_path):
    assert cut(PEPTIDE, regions(), solute="resname TYR", molecule_charges={"TYR": -2}).charge == -2
    kept = np.arange(33) != 17
    file = write(tmp_path / "a.xyz", xyz(ELEMENTS[kept], POSITIONS[kept]))
    with pytest.raises(InputError, match="no hydrogen is missing"):
        cut(file, regions(), solute="13-26")


def test_the_written_cluster_reads_back(tmp_path):
    cluster = cut(DIPEPTIDE, regions(charges=ALL), solute="13-27")
    write_xyz(cluster, tmp_path / "cluster.xyz")
    again = cut(tmp_path / "cluster.xyz")
    assert again.elements == cluster.elements and again.charge == 0 and not again.warnings
    for name in ("coordinates_angstrom", "charge_coordinates_angstrom", "charge_values"):
        assert getattr(again, name) == pytest.approx(getattr(cluster, name), abs=1e-7)

    write_xyz(cut(PEPTIDE, regions(polarizable=ALL), solute=SIDE_CHAIN), tmp_path / "cluster.xyz")
    with pytest.raises(InputError, match="--write-potential"):
        cut(tmp_path / "cluster.xyz")


def test_the_gas_phase_is_capped_on_the_same_atom(tmp_path):
    bare = cut(DIPEPTIDE, regions(), solute="13-27")
    order = np.random.default_rng(0).permutation(len(bare.elements))
    file = write(tmp_path / "gas.xyz", xyz(np.array(bare.elements)[order], bare.coordinates_angstrom[order]))
    gas = cut(DIPEPTIDE, regions(), phase="gas", solute="13-27", gas_phase=file)
    assert np.linalg.norm(gas.coordinates_angstrom[gas.links[0]] - POSITIONS[12]) == pytest.approx(
        1.09, abs=0.01
    )


def test_a_structure_without_hydrogens_is_named_as_such(tmp_path):
    heavy = ELEMENTS != "H"
    with pytest.raises(InputError, match="hydrogens are missing"):
        cut(write(tmp_path / "a.xyz", xyz(ELEMENTS[heavy], POSITIONS[heavy])), regions(), solute="8-15")
