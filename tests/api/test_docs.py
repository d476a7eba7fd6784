"""The commands and code in docs/api.md and docs/cli.md, run as they stand."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from ryu_vswitch.cli.main import main

DOCS = Path(__file__).parents[2] / "docs"


def code_in(page, language, api):
    text = (DOCS / page).read_text().replace("127.0.0.1:8080", f"127.0.0.1:{api.port}")
    blocks = re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
    assert blocks
    return "".join(blocks)


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_the_requests(api):
    answers = [
        subprocess.check_output(f"{line} --fail --silent --noproxy '*'", shell=True)
        for line in code_in("api.md", "sh", api).splitlines()
    ]
    assert json.loads(answers[1])["rate_bps"] == 30_000_000 and api.booked() == 0


def test_the_python(api):
    exec(code_in("api.md", "python", api), {})
    (intent,) = api.get("/v1/intents").json["intents"]
    assert intent["rate_bps"] >= 50_000_000


def test_the_python_for_slices(api):
    exec(code_in("slices.md", "python", api), {})
    assert api.booked() == 0


@pytest.mark.parametrize("page", ["cli.md", "slices.md", "windows.md"])
def test_the_commands(api, page):
    for line in code_in(page, "sh", api).splitlines():
        assert main([*line.split()[1:], "--api", api.url]) == 0, line
