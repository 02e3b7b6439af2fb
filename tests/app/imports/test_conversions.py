import math
import re
from pathlib import Path

import jmt_files as jmt
import openpyxl
import pytest
from jmt_files import SINK, queue, rate, source
from pytest import approx
from scipy import stats

import sojourn
from sojourn._cli import main

MATRIX = re.search(r"```csv\n(.*?)```", (Path(__file__).parents[3] / "docs" / "own-files.md").read_text("utf-8"), re.S)[
    1
]


@pytest.fixture
def convert(tmp_path, capsys):
    def convert(content, *options):
        path = tmp_path / "given"
        content.save(path) if hasattr(content, "save") else path.write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        status = main(["convert", str(path), str(tmp_path / "out.sojourn"), *options])
        convert.said = capsys.readouterr().err
        return None if status else sojourn.load(tmp_path / "out.sojourn")

    return convert


def single(times, arrivals=0.5, more="", **options):
    return jmt.model({"in": source(rate(arrivals)), "q": queue(times, **options), "out": SINK}, ["in q out"], more=more)


REGION = (
    '<blockingRegion name="R"><regionNode nodeName="q"/><globalConstraint maxJobs="4"/><dropRules '
    'dropThisClass="true"/></blockingRegion>'
)


@pytest.mark.parametrize("options", [{"size": 4}, {"more": REGION}])
def test_a_queues_size_counts_the_jobs_in_service(convert, options):
    weights = [1.5**n / (1 if n < 2 else 2 ** (n - 1)) for n in range(5)]
    result = sojourn.solve(convert(single(rate(1), 1.5, servers=2, **options)))
    assert result.figure("out.throughput") == approx(1.5 * (1 - weights[-1] / sum(weights)))


def test_blocking_holds_the_station_before(convert):
    nodes = {
        "in": source(rate(5)),
        "a": queue(rate(1), size=12),
        "b": queue(rate(1), size=1, when_full="BAS blocking"),
    }
    result = sojourn.solve(convert(jmt.model(nodes | {"out": SINK}, ["in a b out"])))
    assert result.figure("out.throughput") == approx(2 / 3, rel=1e-3)


def moments(law):
    return law.mean(), law.moment(2)


@pytest.mark.parametrize(
    ("time", "first", "second"),
    [
        (jmt.time("DeterministicDistr", t=1.5), 1.5, 2.25),
        (jmt.time("Erlang", alpha=4, r=3), *moments(stats.gamma(3, scale=0.25))),
        (jmt.time("GammaDistr", alpha=0.5, beta=2), *moments(stats.gamma(0.5, scale=2))),
        (jmt.time("Lognormal", mu=-0.2, sigma=0.5), *moments(stats.lognorm(0.5, scale=math.exp(-0.2)))),
        (jmt.time("Weibull", alpha=1.2, r=2), *moments(stats.weibull_min(2, scale=1.2))),
        (jmt.time("Uniform", min=0.5, max=1.5), *moments(stats.uniform(0.5, 1))),
        (jmt.time("HyperExp", p=0.2, lambda1=0.5, lambda2=2), 0.2 * 2 + 0.8 * 0.5, 2 * (0.2 * 4 + 0.8 * 0.25)),
        (jmt.time("CoxianDistr", lambda0=4, lambda1=0.5, phi0=0.875), 0.5, 1.25),
    ],
)
def test_times_give_the_pollaczek_khinchine_wait(convert, time, first, second):
    result = sojourn.solve(convert(single(time)))
    assert result.figure("q.waiting_time.mean") == approx(0.5 * second / (2 * (1 - 0.5 * first)), rel=2e-3)


@pytest.mark.parametrize("method", ["exact", "simulation"])
def test_two_phases_in_the_other_methods(convert, method):
    result = sojourn.solve(convert(single(jmt.time("HyperExp", p=0.2, lambda1=0.5, lambda2=2))), method)
    assert result.figure("out.sojourn_time.mean") == approx(0.8 + 0.5 * 2 / (2 * 0.6), rel=0.012)


def test_a_closed_class_is_the_machine_repair_model(convert):
    model = convert(jmt.model({"up": jmt.delay(rate(0.5)), "fix": queue(rate(2))}, ["up fix up"], closed=3))
    idle = 1 / sum(math.perm(3, n) * 0.25**n for n in range(4))
    assert sojourn.solve(model).figure("fix.utilization") == approx(1 - idle)


def test_classes_keep_their_times_and_routes_through_loggers_and_loops(convert):
    routing = {"A": jmt.shares({"log": 0.25, "out": 0.75}), "B": jmt.shares({"out": 1})}
    nodes = {"in": source({"A": rate(0.3), "B": rate(0.1)}), "log": jmt.LOGGER, "out": SINK}
    nodes["q"] = queue({"A": rate(2), "B": rate(0.5)}, routing=routing)
    result = sojourn.solve(convert(jmt.model(nodes, ["in log q out", "q log"], classes="AB")))
    assert (result.figure("q.utilization"), result.figure("out.types.B.throughput")) == approx((0.4 / 2 + 0.2, 0.1))


def test_fork_and_join_give_nelson_and_tantawis_time(convert):
    nodes = {
        "in": source(rate(0.5)),
        "f": jmt.FORK,
        "a": queue(rate(1)),
        "b": queue(rate(1)),
        "j": jmt.JOIN,
        "out": SINK,
    }
    result = sojourn.solve(convert(jmt.model(nodes, ["in f a j out", "f b j"])), "simulation")
    assert result.figure("out.sojourn_time.mean") == approx((12 - 0.5) / 8 * 2, rel=0.012)


def test_positions_keep_their_order(convert):
    nodes, places = (
        {"in": source(rate(1)), "q": queue(rate(2), size=3), "out": SINK},
        {"in": (0, 0), "q": (90, 80), "out": (150, 0)},
    )
    at = {element.id: element.position for element in convert(jmt.model(nodes, ["in q out"], places=places)).elements}
    assert at["in"][0] < at["q"][0] < at["out"][0]
    assert at["in"][1] == at["out"][1] < at["q"][1] == at["q_buffer"][1]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (single(jmt.time("MMPP2Distr", lambda0=1)), "MMPP2"),
        (single(jmt.time("Pareto", alpha=3, k=0.5)), "Pareto"),
        (single(rate(0)), "make no sense"),
        (single(rate(1), order="SJFStrategy"), "SJFStrategy"),
        (single(rate(1), more=REGION.replace("<global", '<regionNode nodeName="out"/><global')), 'region "R"'),
        (
            single(rate(1), routing=jmt.rule("ShortestQueue"), more='<connection source="q" target="q"/>'),
            "ShortestQueue",
        ),
    ],
)
def test_what_cannot_be_represented_is_listed_and_gives_no_figures(convert, content, words):
    result = sojourn.solve(convert(content))
    assert re.search(f'"q": .*{words}', convert.said)
    assert (result.problems[0].element, result.figure("out.sojourn_time.mean")) == ("q", None)


def workbook():
    book = openpyxl.Workbook()
    for row in (
        ["Flows"],
        [],
        *([None, *(int(c) if c.isdigit() else c or None for c in line.split(","))] for line in MATRIX.splitlines()),
    ):
        book.active.append(row)
    return book


LIST = (
    "from;to;flow\nGoods in;Saw;100\nGoods "
    "in;Paint;20,0\nSaw;Paint;70\nSaw;Shipping;30\nPaint;Saw;10\nPaint;Shipping;80\n"
)
TOTALS = (
    "Plant 1\n;Saw;Paint;Shipping;Total\nGoods in;100;20;-;120\nsaw;x;70;30;100\nPaint;10;0;80;90\nTotal;110;90;110;\n"
)


@pytest.mark.parametrize("content", [MATRIX, MATRIX.encode("utf-16"), LIST, TOTALS, workbook()], ids=range(5))
def test_a_matrix_gives_its_flows(convert, content):
    model = convert(content)
    result = sojourn.solve(model)
    flows = [3600 * result.figure(f"{id}.throughput") for id in ("goods_in", "saw", "paint", "shipping", "out_of_saw")]
    assert (flows, result.problems) == (approx([120, 110, 90, 110, 10]), ())
    assert len({element.position for element in model.elements}) == len(model.elements)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (MATRIX.replace("70", "many"), '"many" is not a number'),
        ("from,A,B\nA,n/a,4\nB,1,0", 'Line 2, column B: "n/a" is not a number'),
        ("from,A,B\nA,0,0\nB,0,0", "no flows"),
        (MATRIX.replace("70", "-70"), "is negative"),
        (MATRIX + "Saw,,5,\n", "a second time"),
        (MATRIX.replace("80", "80,5"), "no destination"),
        ("just words", "no row of destinations"),
        ("<a><b></a>", "XML is broken"),
        ("<model/>", "not a model of JMT"),
        (jmt.model({"in": SINK}, ["in gone"]), '"gone", which is not a node'),
    ],
)
def test_a_fault_is_named(convert, content, words):
    assert convert(content) is None
    assert words in convert.said
