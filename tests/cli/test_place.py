import json
import time

import pytest

from ryu_vswitch.cli.main import main
from ryu_vswitch.cli.times import local_time


@pytest.fixture
def place(tmp_path, capsys):
    def run(text, *options):
        file = tmp_path / "intents.yaml"
        file.write_text(text)
        status = main(["place", "linear,2", str(file), *options])
        return status, *capsys.readouterr()

    return run


def test_a_batch_is_printed_with_its_paths(place):
    status, out, _ = place("- {src: h1, dst: h2, rate: 50Mbps}", "--json")
    (intent,) = json.loads(out)["intents"]
    assert (status, intent["rate_bps"]) == (0, 50_000_000)
    assert intent["paths"][0]["nodes"] == ["h1", "s1", "s2", "h2"]


def test_headroom_makes_line_rate_too_much(place):
    request = "- {src: h1, dst: s2-eth1, rate: 100Mbps}"
    assert "h1 s1 s2 h2" in place(request)[1]
    status, out, _ = place(request, "--headroom", "5%", "--json")
    assert (status, json.loads(out)["max_rate_bps"]) == (1, 95_000_000)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ("rate: 50", '"rate": "50Mbps" or "rate_bps": 50000000'),
        ("rate: '50'", "rate_bps"),
        ("rate: 0M", "above zero"),
        ("rate: 5M, rate_bps: 5", "not both"),
        ("rate: 5M, colour: red", "colour: unknown field"),
        ("rate: 5M, match: {dst_port: 80}", "need proto"),
        ("rate: 5M, path: [x]", "the star has no paths"),
        ("rate: 5M, via: [s9]", "s9"),
        ("rate: 5M, id: a/b", "id:"),
        ("priority: 1", "a rate is needed"),
    ],
)
def test_bad_intents_name_the_cause(place, fields, cause):
    status, _, err = place(f"- {{src: h1, dst: h2, {fields}}}")
    assert status == 2
    assert cause in err


def test_windows_are_printed_and_a_transfer_shows_the_one_it_got(place):
    start = int(time.time()) + 3600
    window = f"start: {start}, end: {start + 60}"
    out = place(
        f"- {{src: h1, dst: h2, volume: 90MB, {window}}}\n"
        f"- {{members: [h1, h2], rate: 20M, {window}}}"
    )[1]
    assert f"h1 s1 s2 h2 from {local_time(start)} until {local_time(start + 11)}" in out
    assert f"slice slice-2 from {local_time(start)} until {local_time(start + 60)}: " in out
