from pathlib import Path

import openpyxl
import pytest
from pytest import approx

import sojourn
from sojourn._cli import main
from sojourn._imports.distances import read_distance_table, read_distances
from sojourn._imports.flows import flows_in
from sojourn._imports.from_to import read_table
from sojourn._imports.sheet import Sheet
from sojourn._imports.transports import transports_from_matrix
from sojourn.gui.editing.geometry import collide

MATRICES = Path(__file__).parent / "matrices"
TRIANGLE = {frozenset("AB"): 40, frozenset("AC"): 70.5, frozenset("BC"): 30}
SQUARE = "Distance (m),A,B,C\nA,0,40,70.5\nB,40,0,30\nC,70.5,30,0\n"
TRIPS = "From \\ to,A,B,C\nA,,20,10\nB,,,30\n"


@pytest.fixture
def written(tmp_path):
    def written(text, name="table.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return written


def by_pair(table):
    return {frozenset((start, end)): metres for start, row in table.items() for end, metres in row.items()}


@pytest.mark.parametrize(
    "text",
    [
        SQUARE,
        "Hall 2 in metres\n\n;A;B;C\nA;-;40;70,5\nB;;-;30\n",
        ",A,b\nB,40\nC,70.5,30\n",
        ",A,B,C\nA,0,40,70.5\nB,0,0,30\nC,0,0,0\n",
        "Nr,Length [km],To,From,Time (s)\n1,0.04,B,A,27\n2,0.0705,C,A,47\n3,0.03,B,C,20\n",
        "from,to,distance\n,,cm\nA,B,4000\nA,C,7050\nB,C,3000\n",
        "A\tB\t40 m\nA\tC\t0.0705 km\nB\tC\t30m\n",
        ",A (mm),B (mm),C (mm)\nA,,40000,70500\nB,,,30000\n",
    ],
)
def test_each_form_of_table_gives_the_same_metres(written, text):
    assert by_pair(read_distances(written(text))) == approx(TRIANGLE)


def test_directions_feet_and_numbered_places(written):
    assert read_distances(written("From,To,distance_ft\n10,20,100\n20,10,50\n")) == {
        "10": {"20": 30.48},
        "20": {"10": 15.24},
    }
    assert read_distances(written("To \\ from,A,B\nA,0,5\nB,9,0\n")) == {"B": {"A": 5}, "A": {"B": 9}}


def test_a_missing_unit_is_remarked(written):
    assert read_distance_table(written(SQUARE)).remarks == ()
    assert "taken as metres" in read_distance_table(written(SQUARE.replace(" (m)", ""))).remarks[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SQUARE.replace("0,30\n", "0,far\n"), 'Line 3, column D: "far" is not a number'),
        (SQUARE.replace("B,40", "B,-40"), 'Line 3, column B: "-40" is negative'),
        (SQUARE.replace("B,40", "B,0"), 'Line 3, column B: the distance from "B" to "A" is 0'),
        (SQUARE.replace("B,40", "B,40 s"), '"40 s" is not a distance'),
        (",A,B,C\nA,0,40,70\nB,0,30\n", 'Line 3, column C: the distance from "B" to itself is 30'),
        ("From,To,m\nA,B,40\nA,B,45\n", 'Line 3, column C gives a second distance from "A" to "B"'),
        ("From,To,Walk,Drive\nA,B,40,50\n", '"Walk" and "Drive" could each hold'),
        ("From,To,Drive (min)\nA,B,4\n", "which is a time"),
        ("From,To,Distance (steps)\nA,B,4\n", 'The unit "steps"'),
        ("From\tTo\tm\nA\tB\t1.200\n", "thousands mark"),
        ("0,40,30\n40,0,20\n30,20,0\n", "Line 1, column A holds a number"),
        ("A,B,C\n0,40,30\n40,0,20\n30,20,0\n", "Line 2, column A holds a number"),
    ],
)
def test_a_faulty_distance_is_named(written, text, words):
    with pytest.raises(sojourn.ModelError, match=r"table\.csv") as refusal:
        read_distances(written(text))
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "rates"),
    [
        ("distance-column.csv", [100, 100]),
        ("numbered-places.csv", [100, 100]),
        ("total-row.csv", [100, 100]),
        ("inflow-outflow.csv", [100, 20, 70, 30, 90]),
        ("side-notes.csv", [100, 20, 70, 30, 90]),
        ("merged-cells.xlsx", [100, 20, 70, 30, 90]),
        ("two-headings.xlsx", [100, 20, 70, 30, 90]),
    ],
)
def test_flows_are_found_among_other_cells(name, rates):
    found = flows_in(read_table(Sheet((MATRICES / name).read_bytes()), "flow"), None).rates
    assert list(found.values()) == rates
    assert len({place for route in found for place in route}) == (3 if len(rates) == 2 else 4)


@pytest.mark.parametrize(
    ("name", "words"), [("formulas.xlsx", "Line 3, column C holds a formula"), ("thousands.txt", "thousands mark")]
)
def test_doubtful_flows_are_refused(name, words):
    with pytest.raises(sojourn.ModelError, match=words):
        transports_from_matrix(MATRICES / name)


def test_a_distance_column_is_completed_by_shortest_ways(written):
    converted = transports_from_matrix(written("From,To,Distance (m),Trips per day\nA,B,40,240\nB,C,30,48\n"))
    assert by_pair(converted.model["fleet"].parameters["distances"])[frozenset("AC")] == 70
    assert converted.model["a_for_b"].parameters["interarrival"]["mean"] == "240/day"
    assert any("shortest way" in remark for remark in converted.remarks)


def test_a_place_without_distances_is_named(written):
    with pytest.raises(sojourn.ModelError, match=r'"Shiping" .did you mean "Shipping"'):
        transports_from_matrix(written("From,To,Trips\nA,Shiping,4\n"), {"a": {"Shipping": 10}})


def test_many_flows_are_laid_out_like_a_page(written):
    rows = [f"P{a},P{b},{10 + a + b},1" for a in range(12) for b in range(12) if a != b]
    model = transports_from_matrix(written("\n".join(["From,To,Distance,Trips", *rows]))).model
    places = sorted(element.position for element in model.elements)
    assert not any(collide(one, other) for at, one in enumerate(places) for other in places[:at])
    across, down = (max(values) - min(values) for values in zip(*places, strict=True))
    assert 1 <= across / down < 3


def test_the_command_makes_a_fleet_from_two_sheets(tmp_path, capsys):
    book = openpyxl.Workbook()
    for sheet, text in ((book.active, TRIPS), (book.create_sheet("Ways"), SQUARE)):
        for line in text.splitlines():
            sheet.append([float(cell) if cell[:1].isdigit() else cell for cell in line.split(",")])
    book.save(tmp_path / "plant.xlsx")
    command = ["convert", str(tmp_path / "plant.xlsx"), str(tmp_path / "out.sojourn"), "--distance-sheet", "Ways"]
    assert main([*command, "--speed", "0.5", "--handling-time", "20 s"]) == 0

    model = sojourn.load(tmp_path / "out.sojourn")
    loaded = (20 * 40 + 10 * 70.5 + 30 * 30) / 0.5 + 60 * 40
    empty = 60 * (1 / 3 * 40 / 2 + 2 / 3 * (70.5 + 30) / 2) / 0.5
    assert model["fleet"].parameters["vehicles"] == 4 > (loaded + empty) / 3600 / 0.85 > 3

    assert main([*command, "--speed", "0"]) == 1
    assert "The speed must be above 0" in capsys.readouterr().err
