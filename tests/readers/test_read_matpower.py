"""MATPOWER cases, against the DC power flow's matrix built from the incidence matrix."""

import io

import numpy as np
import pytest
from reading_support import dense, edges, read
from scipy import sparse
from scipy.io import savemat

from graphon_control import GraphonSystem, W
from graphon_control.errors import GraphonWarning, InputError

CASE = """function mpc = three_buses
% A comment that says mpc.branch = [ 1 2 ];
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [ %% as listed
	7	1	0	0	0	0	1	1	0	12/sqrt(3)	1	1.1	0.9;
	1	3	0	0	0	0	1	1	0	12	1	1.1	0.9
	2	1	0	0	0	0	1	1	0	12	1	1.1	0.9;
];
mpc.branch = [
	1	2	0	0.1	0	0	0	0	0	0	1	-Inf	Inf;
	2	7	0	0.25	0	0	0	0	2	30	1	0	0;
%	2	7	0	0.25	0	0	0	0	2	0	1	0	0;
	1	7	0	0.5	0	0	0	0	0	0	1	0	0;
	1	7	0	0	0	0	0	0	0	0	0	0	0;
];
mpc.bus_name = {'Bus 7'; 'bus ] 1'; '50% tap'};
"""
WEIGHTS = {(1, 2): 10, (2, 7): 2, (1, 7): 2}


def random_case(seed, n_buses=13):
    """Scattered numbers, an unconnected bus, taps, outages, and parallel and negative branches.

    With 13 buses the table of buses is square.
    """
    rng = np.random.default_rng(seed)
    bus, branch = np.ones((n_buses, 13)), np.zeros((40, 13))
    bus[:, 0] = rng.choice(9000, n_buses, replace=False) + 1
    branch[:, :2] = [rng.choice(bus[1:, 0], 2, replace=False) for _ in branch]
    branch[:, 3] = rng.uniform(0.01, 0.5, 40) * rng.choice([1, 1, 1, -1], 40)
    branch[:, 8] = rng.choice([0, 0, 0.95, 1.05], 40)
    branch[:, 10] = rng.random(40) < 0.8
    branch[1] = branch[0][[1, 0, *range(2, 13)]]
    return bus, branch


def dc_matrix(bus, branch):
    numbers = np.sort(bus[:, 0])
    incidence = 1.0 * (branch[:, [0]] == numbers) - (branch[:, [1]] == numbers)
    susceptance = [status / x / (tap or 1) for x, tap, status in branch[:, [3, 8, 10]]]
    return incidence.T @ np.diag(susceptance) @ incidence


def as_text(tables, table="mpc.{} = [\n{}];\n", row="\t{};\n", between="\t"):
    return "".join(
        table.format(name, "".join(row.format(between.join(map(repr, r))) for r in rows.tolist()))
        for name, rows in tables.items()
    )


def as_binary(variables, save=savemat):
    save(buffer := io.BytesIO(), variables)
    return buffer.getvalue()


WRITERS = {
    "version 2": as_text,
    "version 1": lambda tables: (
        "function [baseMVA, bus, gen, branch] = old\n" + as_text(tables, "{} = [\n{}];\n")
    ),
    "one line": lambda tables: as_text(tables, "s.{}=[{}];", "{};", ","),
    "continued": lambda tables: as_text(tables, "mpc.{} = ...\n[{}];\n", "{}\n", " ... and\n"),
    "octave": lambda tables: (
        "# Created by Octave\n# name: mpc\n# type: scalar struct\n"
        + as_text(
            tables, "# name: {}\n# type: matrix\n# rows: 0\n# columns: 13\n{}\n\n", " {}\n", " "
        )
    ),
    "struct": lambda tables: as_binary(
        {"baseMVA": 100, "mpc": tables | {"if": {"map": np.eye(2)}}}
    ),
    "results": lambda tables: as_binary({"r": tables | {"order": {"ext": tables}}}),
    "pypower": lambda tables: as_binary(tables | {"baseMVA": 100, "areas": np.eye(2)}),
    "pandapower": lambda tables: as_binary({"mpc": tables | {"branch": tables["branch"] + 0j}}),
    "npz": lambda tables: as_binary(tables, lambda file, arrays: np.savez(file, **arrays)),
}


@pytest.mark.parametrize(("seed", "writer"), list(enumerate(WRITERS)))
def test_the_laplacian_is_the_dc_power_flow_matrix(tmp_path, seed, writer):
    bus, branch = random_case(seed)
    network = read(tmp_path, WRITERS[writer]({"bus": bus, "branch": branch}))
    assert network.nodes == tuple(sorted(bus[:, 0]))
    assert {type(node) for node in network.nodes} == {int}
    laplacian = GraphonSystem(network, A=W, coupling="laplacian").to_statespace().A
    assert np.abs(laplacian - dc_matrix(bus, branch)).max() < 1e-12


def test_a_case_as_people_write_it(tmp_path):
    assert edges(read(tmp_path, CASE)) == WEIGHTS
    assert edges(read(tmp_path, CASE + "%{\nmpc.branch(1, 4) = 1;\n%}\n")) == WEIGHTS
    assert edges(read(tmp_path, CASE + "n = size(mpc.bus, 1); mpc.gen(1, 2) = 0;")) == WEIGHTS
    assert edges(read(tmp_path, CASE, weight=None)) == dict.fromkeys(WEIGHTS, 1)
    assert dense(read(tmp_path, CASE, nodes=[7, 2])).tolist() == [[0, 2], [2, 0]]
    with pytest.raises(InputError, match="Leave out weight="):
        read(tmp_path, CASE, weight="x")


def test_a_bus_of_the_isolated_type_stays_without_its_branches(tmp_path):
    network = read(tmp_path, CASE.replace("\t7\t1\t", "\t7\t4\t"))
    assert network.nodes == (1, 2, 7)
    assert edges(network) == {(1, 2): 10}


@pytest.mark.parametrize(
    "code",
    [
        "mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);",
        "if open, mpc.branch(mpc.branch(:, 1) == 2, 11) = 0; end",
        "mpc.branch = [mpc.branch; extra];",
        "mpc.bus(3, :) = [];",
        "mpc = ext2int(mpc);",
        "mpc.branch([1;2],4)=0.5;",
        "disp('50% load'); mpc.branch(1,4)=2;",
        "disp('it''s # ...'); y = x'; mpc.branch(1,4)=2; z = x';",
        "[mpc, x] = ext2int(mpc);",
        "mpc.branch([" + "1 " * 999 + "], 11) = 0;",
        "[mpc.branch, x] = deal(1,2);",
        "mpc.('branch')(1,4)=2",
        "for k = 1:2 mpc.branch(k, 4) *= 2; end",
        "eval('mpc.branch(1,4)=2');",
        "disp('wait'); mpc = ext2int(mpc);",
    ],
)
def test_code_that_changes_a_table_is_not_run(tmp_path, code):
    with pytest.warns(GraphonWarning, match="line 18: .* by code"):
        assert edges(read(tmp_path, CASE + code)) == WEIGHTS


def test_the_tables_of_another_struct_are_not_read(tmp_path):
    text = CASE.replace("mpc.bus = [", "old.branch = [1 2 0 9 0 0 0 0 0 0 1];\nmpc.bus = [")
    assert edges(read(tmp_path, text)) == WEIGHTS


def test_a_case_of_another_name_that_is_changed(tmp_path):
    with pytest.warns(GraphonWarning, match="line 18: .* by code"):
        read(tmp_path, CASE.replace("mpc", "ppc") + "ppc = scale(ppc);")


def test_a_table_that_is_scaled_where_it_ends(tmp_path):
    with pytest.warns(GraphonWarning, match="line 16: .* by code"):
        read(tmp_path, CASE.replace("];\nmpc.bus_name", "] .* scale;\nmpc.bus_name"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CASE.replace("0.5", "0"), "line 14: Branch 3, from bus 1 to bus 7, .* reactance"),
        (CASE.replace("0.5", "1/2"), "line 14: '1/2' is not a plain number"),
        (CASE.replace("0.5", "1 / 2"), "line 14: A formula"),
        (CASE.replace("0.5", "0,5"), "line 14: .* decimal comma"),
        (CASE.replace("0.5", ""), "line 14: .* 12 columns, not 13"),
        (CASE.replace("\t1\t2\t", "\t1\t8\t"), "line 11: .* no listed bus"),
        (CASE.replace("\t7\t1\t", "\t2\t1\t"), "distinct whole numbers"),
        (CASE[:-80], "line 10: .* truncated"),
        ("function mpc = other\nmpc = loadcase('case9');\n", "never run.* savecase"),
    ],
    ids=range(9),
)
def test_faulty_cases(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_variable_chooses_among_cases_and_matrices(tmp_path):
    first, second = (dict(zip(("bus", "branch"), random_case(0, size))) for size in (5, 6))
    data = as_binary({"winter": first, "summer": second})
    with pytest.raises(InputError, match="'winter.branch', 'summer.branch'. Pass one as variable="):
        read(tmp_path, data)
    assert read(tmp_path, data, variable="summer", format="matpower").n_nodes == 6
    data = as_binary({"mpc": first, "A": sparse.csc_array(np.eye(2))})
    with pytest.warns(GraphonWarning, match="not the MATPOWER case"):
        assert read(tmp_path, data).n_nodes == 2
    assert read(tmp_path, data, variable="mpc").n_nodes == 5


@pytest.mark.parametrize(
    "code",
    [
        "if mpc.bus(1,2) > 0, k = 1; end",
        "disp('bus = 1')",
        "x(mpc.bus(1)) = 2;",
        "a = mpc; b = 1;",
        "v = mpc.bus(1,2) * 1e3; mpc.gen(:,2) = 2;",
    ],
)
def test_code_that_only_reads_a_table(tmp_path, code):
    assert edges(read(tmp_path, CASE + code)) == WEIGHTS


def test_a_case_that_is_asked_for_is_never_a_matrix(tmp_path):
    square, oblong = (
        as_binary({"mpc": {"bus": np.ones((3, 13)), "branch": np.ones((rows, 4))}})
        for rows in (4, 3)
    )
    for data, format in [(square, "matpower"), (oblong, "matpower"), (oblong, None)]:
        with pytest.raises(InputError, match=r"holds no .*, 4\).* 11 columns in its branch table"):
            read(tmp_path, data, format=format)
    with pytest.warns(GraphonWarning, match="too few columns.* read as a matrix"):
        read(tmp_path, square)
    for variable in (None, "A"):
        with pytest.raises(InputError, match="no MATPOWER case"):
            read(tmp_path, as_binary({"A": np.eye(2)}), format="matpower", variable=variable)
    data = WRITERS["npz"](dict(zip(("bus", "branch"), random_case(0))) | {"A": np.eye(2)})
    assert read(tmp_path, data, format="matpower").n_nodes == 13


@pytest.mark.parametrize("writer", ["version 2", "octave", "struct", "npz"])
def test_a_three_phase_part_is_left_out_with_a_warning(tmp_path, writer):
    bus, branch = random_case(0)
    tables = {"bus": bus, "branch": branch}
    plain = edges(read(tmp_path, WRITERS[writer](tables)))
    with pytest.warns(GraphonWarning, match=r"three-phase part \(bus3p\)"):
        assert edges(read(tmp_path, WRITERS[writer](tables | {"bus3p": np.ones((2, 9))}))) == plain
    assert edges(read(tmp_path, WRITERS[writer](tables | {"bus3p": np.ones((0, 9))}))) == plain


@pytest.mark.parametrize("block", ["#{\nROW\n#}", " #{ \n%{\n%}\nROW\n#}", "%{\nROW\n#}"])
def test_a_branch_in_a_block_comment_of_octave_is_skipped(tmp_path, block):
    comment = block.replace("ROW", "1 2 0 0.5 0 0 0 0 0 0 1 0 0;")
    case = CASE.replace("mpc.branch = [\n", f"mpc.branch = [\n{comment}\n")
    assert edges(read(tmp_path, case)) == WEIGHTS
