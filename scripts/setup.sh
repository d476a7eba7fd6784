#!/usr/bin/env bash
# Install what `make demo` needs or, given `test`, what `make test` needs. Safe to repeat.
# Given `guest`, install only the emulator for scripts/guest.py.
set -euo pipefail
cd "$(dirname "$0")/.."
purpose=${1:-run}
PATH=$PATH:/usr/sbin:/sbin
export PIP_DISABLE_PIP_VERSION_CHECK=1

say() { echo "setup: $*"; }
have() { command -v "$1" >/dev/null; }

apt_get() {
    local sudo=sudo
    [ "$(id -u)" != 0 ] || sudo=
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get -qq "$@"
}

install_packages() {
    [ $# -gt 0 ] || return 0
    if ! have apt-get; then
        say "this is not Debian or Ubuntu; install these by hand, then try again: $*"
        exit 1
    fi
    say "installing with apt, as root: $*"
    apt_get update
    local packages=("$@")
    # Ubuntu has another name for it.
    if ! apt-cache policy chromium | grep 'Candidate: [0-9]' >/dev/null; then
        packages=("${packages[@]/%chromium/chromium-browser}")
    fi
    apt_get install -y --no-install-recommends "${packages[@]}" >/dev/null
}

install_system_tools() {
    local pair missing=() wanted=(
        mnexec:mininet ovs-vswitchd:openvswitch-switch iperf3:iperf3 ethtool:ethtool
        tc:iproute2 ifconfig:net-tools ping:iputils-ping python3:python3
    )
    if [ "$purpose" = test ]; then
        wanted+=(etcd:etcd-server openssl:openssl curl:curl)
        have chromium-browser || wanted+=(chromium:chromium)
    fi
    for pair in "${wanted[@]}"; do
        have "${pair%:*}" || missing+=("${pair#*:}")
    done
    "${PYTHON:-python3}" -c 'import ensurepip' 2>/dev/null || missing+=(python3-venv)
    install_packages "${missing[@]}"
}

version_of() { "$1" -c 'import ensurepip, sys; print("%d.%d" % sys.version_info[:2])' 2>/dev/null; }

# Print an interpreter of that version that can make environments, from PATH or from pyenv.
find_python() {
    local python
    for python in python3 "python$1" "${PYENV_ROOT:-$HOME/.pyenv}/versions/$1".*/bin/python; do
        if [ "$(version_of "$python")" = "$1" ]; then
            echo "$python"
            return
        fi
    done
    return 1
}

# make_environment FOLDER PYTHON EXTRAS [REQUIREMENT...]
make_environment() {
    local folder=$1 python=$2 extras=$3 pip="$1/bin/pip"
    shift 3
    local stamp="$folder/.installed$extras" contents
    contents=$(cat setup.cfg scripts/setup.sh | cksum)
    [ "$(cat "$stamp" 2>/dev/null)" != "$contents" ] || return 0

    [ -x "$pip" ] || "$python" -m venv "$folder"
    local version
    version=$(version_of "$folder/bin/python")
    case $version in
    3.9 | 3.10 | 3.11)
        say "installing with pip into $folder (Python $version): Ryu 4.34, .$extras $*"
        # Ryu builds only with a setuptools that is older than the one pip would fetch for it.
        "$pip" install -q 'setuptools<66' wheel pbr
        "$pip" install -q --no-build-isolation --use-pep517 ryu==4.34 "$@"
        ;;
    *)
        say "installing with pip into $folder (Python $version): .$extras"
        say "Ryu does not build on Python $version, so $folder runs its fork, os-ken"
        ;;
    esac
    "$pip" install -q -e ".$extras" "$@"
    echo "$contents" >"$stamp"
}

# other_environment VERSION WHAT [REQUIREMENT...], for tests/lab/test_frameworks.py
other_environment() {
    local version=$1 what=$2 python
    shift 2
    if python=$(find_python "$version"); then
        make_environment ".venv-$version" "$python" "" "$@"
    else
        say "no Python $version on PATH or in pyenv, so $what is NOT tested"
    fi
}

if [ "$purpose" = guest ]; then
    missing=()
    have qemu-system-x86_64 || missing+=(qemu-system-x86)
    have depmod || missing+=(kmod)
    have zstd || missing+=(zstd)
    install_packages "${missing[@]}"
    # The guest's kernel comes from apt too, whose lists may be absent or stale.
    [ -d "${XDG_CACHE_HOME:-$HOME/.cache}/ryu-vswitch/guest/files" ] || apt_get update
    exit
fi

install_system_tools
python=${PYTHON:-$(find_python 3.11 || find_python 3.10 || find_python 3.9 || echo python3)}
if [ "$purpose" = test ]; then
    # pip uses one core, so the other environments are made meanwhile.
    (
        # One test runs in each, which does not repay compiling all their packages.
        export PIP_COMPILE=false
        # The last eventlet that has all that the stock ryu-manager imports.
        other_environment 3.9 "the stock ryu-manager" eventlet==0.30.2
        other_environment 3.13 "os-ken on Python 3.13"
    ) &
    others=$!
    make_environment .venv "$python" "[plot,test,topohub]"
    wait "$others"
else
    make_environment .venv "$python" "[plot,topohub]"
fi

# Labs run as root and write no bytecode, so each of their processes would compile the source anew.
.venv/bin/python -m compileall -q ryu_vswitch
