import os
import subprocess
import sys

import pytest
from pydantic import TypeAdapter

from ryu_vswitch.api import documents, examples
from tests.api.served import intent

HERE = os.path.dirname(__file__)
needs_schemathesis = pytest.mark.skipif(
    sys.version_info < (3, 11), reason="Schemathesis needs Python 3.11"
)


@pytest.mark.parametrize("name", examples.ANSWERS)
def test_the_example_answers_fit_their_schemas(name):
    example = examples.ANSWERS[name]
    assert TypeAdapter(getattr(documents, name)).validate_python(example, strict=True) == example


@needs_schemathesis
def test_the_document_is_valid_openapi(api):
    import schemathesis

    schemathesis.openapi.from_url(f"{api.url}/openapi.json").validate()


@needs_schemathesis
def test_schemathesis_finds_no_failure_and_no_departure_from_the_schema(api, tmp_path):
    api.post("/v1/intents", intent(id="existing", src="h4", protect=True))
    options = {
        "--checks": "all",
        # A schema cannot say that a port needs a protocol, or that a rate must be whole bits;
        # and Schemathesis expects an intent to exist after a dry run.
        "--exclude-checks": "positive_data_acceptance,ensure_resource_availability",
        # It never ends; the client's tests follow it.
        "--exclude-path": "/v1/events",
        "--max-examples": 10,
        "--suppress-health-check": "all",
        "--seed": 1,
        "--generation-database": "none",
    }
    run = subprocess.run(
        [
            *(sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()"),
            *("run", f"{api.url}/openapi.json"),
            *(f"{name}={value}" for name, value in options.items()),
        ],
        cwd=tmp_path,
        env={**os.environ, "SCHEMATHESIS_HOOKS": "schemathesis_hooks", "PYTHONPATH": HERE},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
