"""Mininet's custom topology files."""

import ast
import json
import subprocess
import sys

import pytest

from ryu_vswitch.cli.main import build_parser, main
from ryu_vswitch.errors import BadInput
from ryu_vswitch.network import load_network, mininet_package
from ryu_vswitch.network.readers import custom, python2
from ryu_vswitch.network.readers.custom_outline import outline

pytestmark = pytest.mark.usefixtures("mininet")

MBIT = 10**6
HEAD = "from mininet.topo import Topo\nfrom mininet.net import Mininet\n"
CAMPUS = f"""{HEAD}
from functools import partial
from mininet.link import TCLink
from mininet.node import RemoteController
from speeds import UPLINK
print("loading")
c0 = RemoteController("c0")

class Campus(Topo):
    def __init__(self, hosts=1, bw=10, **opts):
        Topo.__init__(self, **opts)
        edge, core = self.addSwitch("s1"), self.addSwitch("core", dpid="00ab")
        self.addLink(edge, core, 9, 4, cls=partial(TCLink, delay="2ms"), **UPLINK)
        self.addLink(edge, core, params1={{"bw": 3}}, params2={{"bw": 4}}, intfName2="spare")
        for n in range(1, hosts + 1):
            self.addLink(self.addHost(f"h{{n}}", ip=f"10.1.0.{{n}}/24"), edge, bw=bw)
        self.addLink(core, self.addHost("web", ip=None), params2={{"ip": "10.1.0.99/24"}})

topos = {{"campus": Campus, "small": lambda: Campus(1)}}
"""
LONE = f"""{HEAD}
class Base(Topo):
    pass

class Pair(Base):
    def build(self, bw):
        self.addLink(self.addHost("h1"), self.addSwitch("s1"), bw=bw)
"""
OLD = """from mininet.topo import Topo
class Old(Topo):
    def __init__(self, k=5):
\tTopo.__init__(self)
        self.addSwitch('s1')
\tfor n in xrange(k / 2):
\t    self.addLink(self.addHost('h%s' % (n / 1 + 1)), 's1', bw=k / 2.0)
topos = {'old': Old}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/speeds.py").write_text("UPLINK = {'bw': 400}")
    (tmp_path / "mine/campus.py").write_text(CAMPUS)
    (tmp_path / "lone.py").write_text(LONE)
    return tmp_path


def test_a_named_topology_with_arguments(folder, capfd):
    (folder / "random.py").write_text("raise SystemExit('a stray file was run')")
    network = load_network("mine/campus.py:campus,2,bw=2.5")
    assert {link: rate / MBIT for link, rate in network.capacities().items()} == {
        **dict.fromkeys(["s1-eth9:core-eth4", "core-eth4:s1-eth9"], 400),
        **{"s1-eth2:spare": 3, "spare:s1-eth2": 4},
        **dict.fromkeys(["host:s1-eth3", "s1-eth3:host", "host:s1-eth4", "s1-eth4:host"], 2.5),
        **dict.fromkeys(["host:core-eth3", "core-eth3:host"], 400),
    }
    assert network.links["s1-eth2:spare"].reverse == "spare:s1-eth2"
    assert network.guessed == {"host:core-eth3", "core-eth3:host"}
    assert network.node_attributes == {
        "core": {"dpid": "00ab"},
        "h1": {"ip": "10.1.0.1/24"},
        "h2": {"ip": "10.1.0.2/24"},
        "web": {"ip": "10.1.0.99/24"},
    }
    assert network.link_attributes["s1-eth9:core-eth4"] == {"delay": "2ms"}
    assert capfd.readouterr() == ("", "")


def test_a_lone_class_is_read_but_its_script_is_not_started(folder):
    script = "if __name__ == '__main__':\n    open('started', 'w')\n    Mininet(Pair(1)).start()\n"
    (folder / "lone.py").write_text(LONE + script)
    code = (
        "import sys; from ryu_vswitch.network import load_network; n = load_network('lone.py:,7');"
        "print(n.capacities()['host:s1-eth1'], 'mininet' in sys.modules, n.notes)"
    )
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert output.startswith("7000000 False") and "its own Mininet was not started" in output
    assert not (folder / "started").exists()


@pytest.mark.parametrize("text", [OLD, OLD.expandtabs(8)], ids=["by syntax", "by failure"])
def test_python_2(load, text):
    network = load("old.py", text)
    assert network.terminals() == ["h1", "h2"]
    assert set(network.capacities().values()) == {2_500_000}
    assert network.notes == ["the file was run as Python 2"]


@pytest.mark.parametrize(
    ("text", "result"),
    [
        ("print 'a', {1: 2}[1],\nprint\nif 1: print >>None, 'x'; x = 7 / 2  # print it", 3),
        ("print ('%s') % (1)\nprint('a', end='')\nprint '''\n''', 1\nx = 9\nx /= 2", 4),
        ("from __future__ import division\nx = 7 / 2", 3.5),
        ("try:\n\traise KeyError, 'k'\nexcept (OSError, KeyError), e:\n\tx = e.args", ("k",)),
        ("d = {1: 2}\nx = d.keys() + range(1) + [v for _, v in d.iteritems()]", [1, 0, 2]),
    ],
)
def test_python_2_means_what_it_did(text, result):
    names = dict(python2.BUILTINS)
    exec(compile(python2.parse(text, "old.py"), "old.py", "exec"), names)
    assert names["x"] == result


@pytest.mark.parametrize(
    ("text", "starts"),
    [
        ("net = Mininet()", True),
        ("import mininet.net\ntry:\n  mininet.net.Mininet()\nfinally:\n  pass", True),
        ("from mininet.net import Mininet as Net\nNet()", True),
        ("class Mine(Mininet): pass\nMine()", True),
        ("def a(): b()\ndef b(): a(); Mininet()\na()", True),
        ("def a(): Mininet()\nif __name__ == '__main__': a()", False),
        ("tests = {'t': lambda: Mininet()}", False),
    ],
)
def test_a_start_is_seen_without_running(text, starts):
    assert outline(ast.parse(text))[1:] == (True, starts)


@pytest.mark.parametrize(
    "text",
    [
        f"{LONE}\nnet = Mininet(Pair(1))\nnet.start()",
        f"{HEAD}\nif __name__ == '__main__':\n    print 'up'\n    Mininet().start()",
        "import ryu.base",
    ],
    ids=["at once", "only a script", "no topology"],
)
def test_a_script_is_not_run(folder, refusal, text):
    message = refusal("script.py", f"open('ran', 'w')\n{text}")
    assert "not run" in message and "start `ryu-vswitch run`, and the script beside it" in message
    assert not (folder / "ran").exists()


def test_python_is_never_run_for_its_content(folder, refusal):
    assert "ends in .py" in refusal("topology.txt", f"open('ran', 'w')\n{LONE}")
    assert not (folder / "ran").exists()


@pytest.mark.parametrize(
    ("source", "addition", "cause"),
    [
        ("mine/campus.py", "", "several topologies; .* one of campus, small"),
        ("mine/campus.py:big", "", "no topology 'big', only campus, small"),
        ("absent.py:big", "", "No such file"),
        ("lone.py", "", r"Pair\(bw\): missing .*'bw'; arguments are given as FILE.py:Pair,"),
        ("lone.py:Pair,fast", "", "line 9: bw 'fast' is not a number"),
        ("lone.py:Pair,1", "        self.addLink('s1', 's9')", "line 10: there is no node 's9'"),
        ("lone.py:Pair,1", "        self.addLink('h1', 's1', params1=5)", "line 10: params1 must"),
        ("lone.py:Pair,1", "import absent", "line 10: ModuleNotFoundError: No module named"),
        ("lone.py:Pair,1", "def (", "line 10: not valid Python"),
        ("lone.py:Pair,1", "raise SystemExit(2)", r"line 10: it exits \(2\)"),
        ("lone.py:Pair,1", "import os; os._exit(3)", "ended before .* exit status 3"),
        ("lone.py:Pair,1", "hidden = Mininet; hidden(build=False)", "so it was stopped"),
        ("lone.py", "topos = {'a': lambda: 5}", "'a' gives 5, which is not a Topo"),
    ],
)
def test_refusals(folder, source, addition, cause):
    (folder / "lone.py").write_text(LONE + addition)
    with pytest.raises(BadInput, match=cause):
        load_network(source)


def test_a_file_that_never_ends_is_stopped(refusal, monkeypatch):
    monkeypatch.setattr(custom, "MAX_PYTHON_SECONDS", 0.2)
    assert "limit of 0.2 s" in refusal("slow.py", f"{LONE}import time; time.sleep(30)")


def test_mininet_is_found_through_the_python_that_runs_mn(folder, monkeypatch):
    (folder / "source/mininet").mkdir(parents=True)
    (folder / "source/mininet/__init__.py").touch()
    monkeypatch.setattr(mininet_package.importlib.util, "find_spec", lambda name: None)
    monkeypatch.setattr(mininet_package, "_APT_MININET", folder / "absent")
    monkeypatch.setenv("PATH", str(folder))
    monkeypatch.setenv("PYTHONPATH", str(folder / "source"))
    assert mininet_package.find_mininet() is None
    (folder / "mn").write_text(f"#!{sys.executable}\n")
    (folder / "mn").chmod(0o755)
    assert mininet_package.find_mininet() == folder / "source/mininet/__init__.py"


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("view --custom a.py --topo big,4", {"file": "a.py:big,4"}),
        ("view --topo=linear,2,3", {"file": "linear,k=2,n=3"}),
        ("convert out.json --custom a.py", {"file": "a.py", "output": "out.json"}),
        ("convert a.py --format dot out", {"file": "a.py", "output": "out"}),
        ("lab --custom a.py --topo t app.py", {"file": "a.py:t", "apps": ["app.py"]}),
        ("run --custom a.py --topo t app.py", {"topology": "a.py:t", "apps": ["app.py"]}),
        ("run --topo fabric.yaml", {"topology": "fabric.yaml"}),
    ],
)
def test_mininets_options_stand_for_the_file(words, expected):
    assert expected.items() <= vars(build_parser().parse_args(words.split())).items()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("view --custom a.json", "ends in .py"),
        ("view --cust a.py", "in full"),
        ("view --topo", "expected one argument"),
        ("run --topo single --topology a.json", "one or the other"),
    ],
)
def test_misused_options(words, cause, capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args(words.split())
    assert cause in capsys.readouterr().err


def test_commands_read_the_file_and_never_overwrite_it(folder, capsys):
    assert main(["convert", "--custom", "lone.py", "--topo", "Pair,3", "-"]) == 0
    assert [edge["capacity_bps"] for edge in json.loads(capsys.readouterr().out)["edges"]] == [
        3 * MBIT
    ] * 2
    assert main(["view", "lone.py:Pair,3", "--output", "lone.py", "--format", "json"]) == 2
    assert (folder / "lone.py").read_text() == LONE
