import json
import shlex
from concurrent.futures import ThreadPoolExecutor

import pytest

from ryu_vswitch.cli.main import build_parser, main
from ryu_vswitch.network import load_network
from tests.api.served import READ_TOKEN, intent


def test_an_intent_from_add_to_rm(run):
    added = run("intent add h1 h2 20Mbps --id a --proto udp --dst-port 5001 --ttl 10m --protect")
    assert "h1 > s1 > s2 > h2" in added and "h1 > s1 > s4 > s3 > s2 > h2" in added
    row = run("intent list").splitlines()[1]
    assert row.startswith("a ") and "proto=udp dst_port=5001" in row and "20 Mbit/s" in row
    shown = run("intent show a")
    assert all(word in shown for word in ("measured", "star path", "on s1", "meter", "rule"))
    changed = run("intent set a 30M --priority 5 --json")
    assert (changed["rate_bps"], changed["priority"], changed["ttl"]) == (30_000_000, 5, 600)
    assert run("intent set a --ttl never --json")["expires_at"] is None
    assert "'b'" in run("intent rm b a", 2)
    assert run("intent list") == "No intents.\n"


def test_all_intents_go_at_once_and_only_when_that_is_said(run, api):
    run("intent add h1 h2 1M --id a")
    run("intent add h2 h1 1M --id b")
    assert "--all" in run("intent rm", 2) and "--all" in run("intent rm a --all", 2)
    for url in ("/v1/intents", "/v1/intents/", "/v1/intents?all=false"):
        assert api.ask("DELETE", url).status in (404, 422)
    assert run("intent rm --all --json") == {"removed": 2}
    assert api.booked() == 0
    assert run("intent rm --all") == "removed 0 intents\n"


def test_exit_status_tells_refusal_from_bad_input(run):
    assert run("intent add h1 h2 1Gbps --json", 1)["max_rate_bps"] > 0
    assert "nobody" in run("intent add h1 nobody 1M", 2)
    assert "need proto" in run("intent add h1 h2 1M --dst-port 80", 2)
    assert "SRC, DST and RATE" in run("intent add h1 h2", 2)


def test_constraints_and_dry_run(run, api):
    tried = run("intent add h1 h3 1M --avoid s2 --max-hops 2 --dry-run --json")
    assert tried["paths"][0]["nodes"] == ["h1", "s1", "s4", "s3", "h3"] and api.booked() == 0


def test_gateways_and_prefixes(run):
    line = "intent add h1 h2 1M --gateway h3 --gateway h4,h3 --dst-ip 10.9.0.0/16 --dry-run"
    tried = run(f"{line} --json")
    assert (tried["gateways"], tried["match"]) == (["h3", ["h4", "h3"]], {"dst_ip": "10.9.0.0/16"})
    ends = [(path["nodes"][0], path["nodes"][-1]) for path in tried["paths"]]
    assert ends == [("h1", "h3"), ("h3", "h4"), ("h3", "h2")]
    assert "h4 > h3" in run(line)
    assert "nobody" in run("intent add h1 h2 1M --gateway nobody", 2)


def test_a_file_is_one_batch(run, api, tmp_path):
    file = tmp_path / "intents.json"
    file.write_text(json.dumps([intent(), intent(src="h3", rate="1G")]))
    run(f"intent add --file {file}", 1)
    assert api.booked() == 0
    file.write_text(json.dumps([intent(), intent(src="h3")]))
    assert len(run(f"intent add --file {file} --json")["intents"]) == 2


def test_capacity_shows_in_the_topology_which_loads_again(run, tmp_path):
    assert "40 Mbit/s" in run("capacity s1-eth2 40Mbps")
    assert run("topology").count("set by hand") == 2
    (tmp_path / "fabric.json").write_text(json.dumps(run("topology --json")))
    capacities = load_network(str(tmp_path / "fabric.json")).capacities().values()
    assert sorted(capacities)[:3] == [40_000_000, 40_000_000, 100_000_000]
    assert "100 Mbit/s (topology file)" in run("capacity s1-eth2 auto")


def test_drain_says_who_moves_and_who_does_not_fit(run):
    run("intent add h1 h3 1M --id pinned --via s2")
    tried = run("drain s2 --dry-run")
    assert "would move 0 and suspend 1" in tried and "pinned" in tried
    assert run("drain") == "Nothing is drained.\n"
    run("drain s2")
    assert run("drain") == "s2\n" and "pinned" in run("intent list --state suspended")
    run("undrain s2")
    assert run("drain --json") == {"drains": []}


def test_events_are_printed_as_they_come(run, api):
    with ThreadPoolExecutor(1) as pool:
        printed = pool.submit(run, "events --type intent --count 1 --json")
        while not printed.done():
            api.post("/v1/intents", intent(id="a"))
            api.ask("DELETE", "/v1/intents/a")
    assert printed.result()["data"]["id"] == "a"


def test_no_controller_is_one_plain_line(run, dead_url):
    said = run(f"intent list --api {dead_url}", 1)
    assert said.count("\n") == 1 and f"no controller answers at {dead_url}" in said


def test_token_and_certificate_come_from_options_or_the_environment(
    run, secured, tmp_path, monkeypatch
):
    line = f"intent list --api {secured.url}"
    (tmp_path / "token").write_text(f"{READ_TOKEN}\n")
    assert "needs the header" in run(f"{line} --ca-file {secured.ca_file}", 1)
    monkeypatch.setenv("RYU_VSWITCH_CA_FILE", secured.ca_file)
    run(f"{line} --token-file {tmp_path / 'token'}")
    monkeypatch.setenv("RYU_VSWITCH_TOKEN", READ_TOKEN)
    run(line)


@pytest.mark.parametrize(
    "command",
    [
        *(f"intent {action}" for action in ("add", "list", "show", "set", "rm")),
        *("topology", "capacity", "drain", "undrain", "events", "doctor"),
    ],
)
def test_help_ends_with_examples_that_parse(command, capsys):
    with pytest.raises(SystemExit):
        main([*command.split(), "--help"])
    examples = capsys.readouterr().out.split("examples:\n")[1].splitlines()
    assert examples
    for example in examples:
        assert build_parser().parse_args(shlex.split(example.split(">")[0])[1:]).handler
