"""Tables whose ends are not their first two columns get advice that settles the matter."""

import pytest

from graphon_control import GraphonWarning, InputError, read_network

LEGS = [("AMS", "CDG"), ("CDG", "FRA"), ("FRA", "AMS"), ("AMS", "ZRH"), ("ZRH", "CDG")]
AIRPORTS = {"AMS", "CDG", "FRA", "ZRH"}


def written(tmp_path, header, row, legs=LEGS):
    path = tmp_path / "table.csv"
    path.write_text(header + "".join(row.format(*leg, i=i + 1) for i, leg in enumerate(legs)))
    return path


@pytest.mark.parametrize(
    "header, row, legs, ends",
    [
        ("", "X{i},41{i},{0},{1},0\n", LEGS, ("column 3", "column 4")),
        ("", "X{i},41{i},{0},a{i},{1}\n", LEGS, ("column 3", "column 5")),
        ("Jahr,Monat,Ab,An,Sitze\n", "2019,{i},{0},{1},9{i}\n", LEGS[:4], ("Ab", "An")),
        ("Flug;Ab;An;km\n", "L{i};{0};{1};{i}00\n", LEGS[:3], ("Ab", "An")),
    ],
)
def test_later_columns_that_share_their_values_are_named(tmp_path, header, row, legs, ends):
    path = written(tmp_path, header, row, legs)
    with pytest.warns(GraphonWarning, match=f"source={ends[0]!r}, target={ends[1]!r} if it does"):
        read_network(path, weight=None)
    network = read_network(path, source=ends[0], target=ends[1], weight=None)
    assert set(network.nodes) == {airport for leg in legs for airport in leg}


def test_a_bipartite_list_with_attributes_gets_no_such_warning(tmp_path):
    path = written(tmp_path, "Person,Stadt,weight,Jahr\n", "P{i},{0},{i},200{i}\n")
    assert read_network(path).n_nodes == len(LEGS) + len(AIRPORTS)


def test_a_text_column_is_not_offered_as_the_weight(tmp_path):
    path, ends = written(tmp_path, "", "3{i},{0},{1},crew,{i}\n"), ("column 2", "column 3")
    with pytest.raises(InputError, match="'crew' is not a finite number.*pass weight=None"):
        read_network(path, source=ends[0], target=ends[1])
    assert set(read_network(path, source=ends[0], target=ends[1], weight=None).nodes) == AIRPORTS


def test_a_short_wide_table_of_numbers_is_told_to_name_its_ends(tmp_path):
    path = written(tmp_path, "No.,Sending,Receiving,R,X\n", "{i},1,{i}0,0.1,0.{i}\n", LEGS[:4])
    with pytest.raises(InputError, match="For a list, pass source= and target="):
        read_network(path, weight="X")
    network = read_network(path, source="Sending", target="Receiving", weight="X")
    assert network.nodes == (1, 10, 20, 30, 40)
