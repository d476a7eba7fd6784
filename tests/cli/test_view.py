import io
import json
import shlex
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from xml.etree import ElementTree

import networkx
import pytest

from ryu_vswitch.cli import progress
from ryu_vswitch.cli.main import main
from ryu_vswitch.errors import VSwitchError
from ryu_vswitch.network import load_network, to_node_link
from ryu_vswitch.reduction import reduce
from ryu_vswitch.star import check_certificate, quick_star

M = 10**6


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        try:
            assert main(shlex.split(line)) == status
        except SystemExit as error:
            assert error.code == status
        output = capsys.readouterr()
        if status:
            return output.err
        return json.loads(output.out) if "--json" in line else output.out

    return run


def sends(star):
    return {port["hosts"][0]: port["guaranteed_send_bps"] for port in star["ports"]}


def rows(table):
    return [" ".join(line.split()) for line in table.splitlines()]


def test_a_fat_tree_is_a_star_at_line_rate_less_headroom(run):
    assert list(sends(run("view fattree,4 --json")).values()) == [100 * M] * 16
    table = rows(run("view fattree,4 --headroom 5%"))
    assert "s1-eth1 h1 95 Mbit/s 95 Mbit/s 95 Mbit/s" in table
    assert "Every port has its line rate." in table


def test_a_short_star_says_what_limits_it(run):
    table = run("view dumbbell")
    assert any(row.endswith("100 Mbit/s 25 Mbit/s 75 Mbit/s") for row in rows(table))
    assert "Limited by: s1-eth3:s2-eth3" in table
    assert "no routing gives more than 25 Mbit/s (gap 0.0%)" in table
    assert "line rate." not in table


def test_weights_and_fixed_figures_by_host_or_port(run):
    # With the far side at line rate, h1 and h2 must share the 50 Mbit/s link.
    view = "view dumbbell --json --fixed h3=100M --fixed h4=100M"
    for option, expected in (("--weight h1=4", [40, 10]), ("--fixed s1-eth1=5M", [5, 45])):
        figures = [rate / M for rate in sends(run(f"{view} {option}")).values()]
        assert figures == pytest.approx([*expected, 100, 100], rel=1e-4)


def test_the_certificate_is_exported(run, tmp_path):
    run("view two-paths --certificate proof.json")
    proof = json.loads((tmp_path / "proof.json").read_text())
    network = load_network("two-paths")
    check_certificate(network, proof)
    with pytest.raises(VSwitchError):
        check_certificate(network.with_capacities({"s1-eth2:s2-eth1": M}), proof)


def test_parts_and_added_hosts_show(run, tmp_path):
    (tmp_path / "a.csv").write_text("source,target,bw\ns1,s2,10\ns3,s4,20\n")
    assert "s4-eth2 h4 2 unlimited 20 Mbit/s 20 Mbit/s" in rows(run("view a.csv"))
    assert "each got one host" in run("view a.csv --output star.json --json")["notes"][0]
    star = load_network("star.json")
    assert [link.target for link in star.outgoing["star 2"]] == ["h3", "h4"]


def test_only_the_published_rules_merge_the_five_edge_example(run):
    assert "2 switches for the fabric's 2" in run("view five-edges --kind routing")
    view = run("view five-edges --kind routing --rules published --json")
    assert [node["members"] for node in view["nodes"] if node["kind"] == "switch"] == [["u", "v"]]
    assert "cannot carry" in view["notes"][0]


@pytest.mark.parametrize("kind", ["star", "routing", "bandwidth"])
def test_written_views_keep_the_bandwidth_between_hosts(run, kind):
    run(f"view two-paths --kind {kind} --output view.graphml")
    graph = networkx.read_graphml("view.graphml", force_multigraph=True)
    merged = networkx.DiGraph()
    for source, target in graph.edges():
        parallel = graph[source][target].values()
        merged.add_edge(source, target, capacity=sum(edge["capacity_bps"] for edge in parallel))
    assert networkx.maximum_flow_value(merged, "h1", "h2") == 80 * M
    assert run(f"view two-paths --kind {kind} --format dot").startswith(f'digraph "{kind}"')


def test_the_picture_has_the_fabric_beside_its_view(run):
    picture = ElementTree.fromstring(run("view dumbbell --format svg"))
    fabric, view = (
        {text.text for text in panel.findall("{*}text")} for panel in picture.findall("{*}g")
    )
    assert {"Fabric", "s1", "s2", "h1", "50 Mbit/s"} <= fabric
    assert {"Star view", "star (2 switches)", "h1"} <= view


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("view absent.json", "absent.json: cannot read it"),
        ("view dumbbell --weight s1=2", "'s1' is not an edge port or a host"),
        ("view dumbbell --weight h1=0", "above 0"),
        ("view dumbbell --weight h1=2 --weight s1-eth1=3", "given twice"),
        ("view dumbbell --fixed h1=5", "has no unit"),
        ("view dumbbell --time-limit nan", "not a number"),
        ("view dumbbell --kind routing --fixed h1=1M", "--fixed is for --kind star"),
        ("view dumbbell --rules published", "routing or bandwidth"),
        ("view dumbbell --token x", "running controller"),
        ("view --host-rate 1M", "--host-rate needs FILE"),
        ("view dumbbell --output a.png", "the formats are"),
        ("view dumbbell --format dot --json", "standard output"),
        ("view dumbbell --certificate a.json --output absent/a.svg", "folder does not exist"),
        ("view dumbbell --certificate a.json --output ./a.json", "named twice"),
        ("convert dumbbell absent/a.json", "cannot write it"),
    ],
)
def test_bad_input_writes_nothing(run, tmp_path, line, cause):
    assert cause in run(line, status=2)
    assert list(tmp_path.iterdir()) == []


def test_convert_then_view_gives_the_same_view(run):
    assert run("convert metro --host-rate 1G a.graphml --json")["links"] == 28
    run("convert a.graphml b.yaml")
    converted = run("view b.yaml --kind bandwidth --json")
    assert converted["edges"] == run("view metro --host-rate 1G --kind bandwidth --json")["edges"]
    assert "overwritten" in run("view b.yaml --output b.yaml", status=2)


@pytest.fixture
def controller():
    """Serves the documents of two switches, with 30 Mbit/s booked from h1 to h2."""
    network = load_network("linear,2")
    free = network.capacities()
    free.update(dict.fromkeys(["host:s1-eth1", "s1-eth2:s2-eth2", "s2-eth1:host"], 70 * M))
    star = quick_star(network)
    documents = {
        "/v1/topology": to_node_link(network),
        "/v1/views/star": star.document(star.available(free), {"s2-eth1": []}),
        "/v1/views/star/certificate": star.certificate(),
        "/v1/views/routing": reduce(network, "routing").document(free),
    }

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(documents[self.path]).encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_without_a_file_the_controller_is_asked(run, controller, tmp_path):
    table = rows(run(f"view --api {controller} --output a.svg --certificate proof.json"))
    assert "s1-eth1 h1 100 Mbit/s 100 Mbit/s 100 Mbit/s 70 Mbit/s 100 Mbit/s" in table
    assert ">s2-eth1<" in (tmp_path / "a.svg").read_text()
    check_certificate(load_network("linear,2"), json.loads((tmp_path / "proof.json").read_text()))
    table = rows(run(f"view --api {controller} --kind routing"))
    assert "host:s1-eth1 h1 s1 100 Mbit/s 70 Mbit/s" in table


def test_names_beyond_the_locale_are_escaped(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text("source,target,bw\nZürich,Bern,1", encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    assert main(["view", str(tmp_path / "a.csv")]) == 0
    assert rb"h-Z\xfcrich" in sys.stdout.buffer.getvalue()


def test_long_work_shows_on_a_terminal_and_is_wiped(monkeypatch):
    shown = threading.Event()

    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def flush(self):
            shown.set()

    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    with progress.working("solving", 60):
        assert shown.wait()
    assert " s of at most 60 s" in sys.stderr.getvalue()
    assert sys.stderr.getvalue().endswith("\r\x1b[K")
