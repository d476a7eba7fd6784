#!/usr/bin/env bash
# Run tests/kernel on Open vSwitch's kernel datapath. Arguments go to pytest, as in `-k bond`.
# It uses this machine's modules where they load, and otherwise (or with GUEST=1) scripts/guest.py.
set -euo pipefail
cd "$(dirname "$0")/.."
PATH=$PATH:/usr/sbin:/sbin
sudo=sudo
[ "$(id -u)" != 0 ] || sudo=

# Every import is slow under emulation, so pytest loads only what these tests use.
pytest=(
    env PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 .venv/bin/python -m pytest -v -rfEs --tb=short
    -p pytest_timeout -o addopts=--import-mode=importlib
    -p no:cacheprovider --confcutdir tests/kernel -o testpaths=tests/kernel "$@"
)

modules_load() {
    modprobe --dry-run --all openvswitch 8021q bonding sch_htb sch_netem &&
        $sudo modprobe openvswitch && $sudo modprobe bonding max_bonds=0
} 2>/dev/null

if [ -z "${GUEST:-}" ] && modules_load; then
    exec $sudo env PYTHONDONTWRITEBYTECODE=1 CI="${CI:-}" "${pytest[@]}"
fi
echo "test-kernel: using an emulated machine, for a kernel with Open vSwitch, bonding and netem"
scripts/setup.sh guest
.venv/bin/python -m compileall -q ryu_vswitch tests
exec .venv/bin/python scripts/guest.py "${pytest[@]}" --color=no
