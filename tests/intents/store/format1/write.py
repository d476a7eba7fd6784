"""Has the release of commit ecdea02 write the files beside this one, in format 1.

    git worktree add ../released ecdea02 && script=$PWD/tests/intents/store/format1/write.py
    cd ../released && PYTHONPATH=. python $script

Its controller takes the same requests on a state folder and on etcd. `state.db` is that folder's
database, `export.json` its export, `etcd.json` etcd's keys in base64, and `intents.json` what the
controller said of its intents.
"""

import base64
import contextlib
import json
import shutil
import tempfile
from pathlib import Path

from ryu_vswitch.cli.main import main
from ryu_vswitch.intents.store import Election, EtcdStore, SqliteStore, records
from ryu_vswitch.intents.store.gateway import Gateway
from ryu_vswitch.lab.etcd import LocalEtcd
from tests.control.simulated import Simulation

HERE = Path(__file__).parent
REQUESTS = [
    {"id": "plain", "src": "h1", "dst": "h3", "rate": "1M"},
    {"id": "dns ü", "src": "h1", "dst": "h3", "rate": "2M", "match": {"proto": 17, "dst_port": 53}},
    {"id": "both", "src": "h2", "dst": "h4", "rate": "3M", "bidirectional": True, "ttl": 3e8},
    {"id": "safe", "src": "h3", "dst": "h1", "rate": "4M", "protect": True, "view": "bandwidth"},
    {"id": "split", "src": "h4", "dst": "h1", "rate": "5M", "split": "always", "priority": 7},
]


def use(store):
    with Simulation("ring,5", store) as simulation:
        service = simulation.service
        service.add_intents([*REQUESTS, {"id": "gone", "src": "h2", "dst": "h1", "rate": "1M"}])
        service.remove_intent("gone")
        service.set_capacity("s1-eth2", 80_000_000)
        service.drain("s5-eth2")
        simulation.settle()
        return service.intents()["intents"]


if __name__ == "__main__":
    assert records.FORMAT_VERSION == 1, "run this in a checkout of the release"
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.closing(SqliteStore(folder)) as store:
            said = use(store)
        shutil.copy(Path(folder, "state.db"), HERE)
        main(["export", str(HERE / "export.json"), "--state", folder])
    (HERE / "intents.json").write_text("[\n" + ",\n".join(map(json.dumps, said)) + "\n]\n")
    with LocalEtcd(1) as etcd:
        store = EtcdStore(etcd.access)
        store.lead(Election(etcd.access).campaign("http://controller", 300))
        use(store)
        raw = Gateway(etcd.access)
        end = json.loads(raw.read("head")[1][0].value)["end"]
        keys = ["head", "generation", *(f"log/{number:016}" for number in range(end))]
        held = {key: base64.b64encode(raw.read(key)[1][0].value).decode() for key in keys}
    (HERE / "etcd.json").write_text(json.dumps(held, indent=1) + "\n")
