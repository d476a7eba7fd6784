#!/usr/bin/env python3
"""Run a command as root in an emulated machine that has the distribution's own kernel.

    scripts/guest.py COMMAND...

It is for machines whose kernel has no Open vSwitch module, such as containers. The guest has no
network card. It reads this machine's files, and whatever it writes is gone when it ends.
"""

from __future__ import annotations

import fcntl
import lzma
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "ryu-vswitch", "guest")
SECONDS = int(os.environ.get("GUEST_SECONDS") or 3600)
# Debian's name and Ubuntu's.
KERNELS = ("linux-image-amd64", "linux-image-generic")
# What the guest needs before it can see this machine's files, and with them the other modules.
FIRST_MODULES = ("virtio_pci", "9pnet_virtio", "9p", "overlay")
PASSED_ON = ("PATH", "HOME", "LANG", "CI", "PYTHONPATH", "PYTEST_DISABLE_PLUGIN_AUTOLOAD")

# The serial ports carry the kernel's log, the command's output and its exit status, in that order.
INIT = """#!/busybox sh
set -e
export PATH=/bin
/busybox mkdir -p /bin /dev /machine /changes /guest
/busybox --install -s /bin
mount -t devtmpfs dev /dev
for module in /*.ko; do insmod $module; done
mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=262144 machine /machine
mkdir /changes/upper /changes/work
mount -t overlay -o lowerdir=/machine,upperdir=/changes/upper,workdir=/changes/work guest /guest
cd /guest
mkdir -p lib/modules
mount -o bind /machine{modules} lib/modules
for place in proc:proc sysfs:sys devtmpfs:dev tmpfs:run devpts:dev/pts tmpfs:dev/shm; do
    mkdir -p ${{place#*:}}
    mount -t ${{place%:*}} none ${{place#*:}}
done
ln -s /proc/self/fd dev/fd
cp /busybox /job run/
stty -F /dev/ttyS1 raw
# Labs make mount namespaces, and so need this to be the real root and not just a chroot.
mount -o move . /
exec ./run/busybox chroot . /bin/sh /run/job
"""
# Open vSwitch 3.1 counts no processors in a machine's first ten seconds, and if it starts then it
# loses every upcall. So the command is told that the guest has been up for a minute.
JOB = """export {variables}
ip link set lo up && modprobe openvswitch && cd {folder} &&
    unshare --time --monotonic 60 --fork {command} </dev/null >/dev/ttyS1 2>&1
echo $? >/dev/ttyS2
/run/busybox reboot -f
"""


def output(*command: object, cwd: Path | None = None) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, cwd=cwd, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"guest: `{shlex.join(words)}` failed: {done.stderr.strip()}")
    return done.stdout


def kernel_packages() -> list[str]:
    """The packages behind the distribution's current kernel."""
    for name in KERNELS:
        asked = ["apt-cache", "depends", "--important", name]
        listing = subprocess.run(asked, capture_output=True, text=True).stdout
        if images := re.findall(r": (linux-image-\d\S+)", listing):
            listing += output("apt-cache", "depends", "--important", images[0])
            return sorted(set(re.findall(r": (linux-(?:image|modules|binary)\S*-\d\S+)", listing)))
    sys.exit(f"guest: apt knows none of {', '.join(KERNELS)}; try `sudo apt-get update`")


def unpacked_kernel() -> Path:
    """A folder with a kernel, its modules and busybox. They are fetched once, and not installed."""
    CACHE.mkdir(parents=True, exist_ok=True)
    ready = CACHE / "files"
    with open(CACHE / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not ready.exists():
            packages = [*kernel_packages(), "busybox-static"]
            print(f"guest: unpacking {', '.join(packages)} into {CACHE}", file=sys.stderr)
            with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
                files = Path(scratch, "files")
                output("apt-get", "download", *packages, cwd=Path(scratch))
                # Packages say lib or usr/lib, depending on their age.
                for name in ("lib", "bin"):
                    (files / "usr" / name).mkdir(parents=True)
                for package in Path(scratch).glob("*.deb"):
                    output("dpkg-deb", "--extract", package, files)
                for name in ("lib", "bin"):
                    if (files / name).exists():
                        shutil.copytree(
                            files / name,
                            files / "usr" / name,
                            True,
                            dirs_exist_ok=True,
                            copy_function=os.link,
                        )
                        shutil.rmtree(files / name)
                    (files / name).symlink_to(f"usr/{name}")
                output("depmod", "--basedir", files, kernel_version(files))
                files.rename(ready)
    return ready


def kernel_version(files: Path) -> str:
    return next((files / "lib/modules").iterdir()).name


def module_contents(path: Path) -> bytes:
    if path.suffix == ".zst":
        return subprocess.check_output(["zstd", "--decompress", "--stdout", str(path)])
    return lzma.decompress(path.read_bytes()) if path.suffix == ".xz" else path.read_bytes()


def write_initramfs(files: Path, command: list[str], archive: Path) -> None:
    root = archive.with_name("initramfs")
    root.mkdir()
    shutil.copy(files / "bin/busybox", root)
    where = (f"--dirname={files}", f"--set-version={kernel_version(files)}")
    steps = output("modprobe", *where, "--show-depends", "--all", *FIRST_MODULES)
    for number, path in enumerate(dict.fromkeys(re.findall(r"^insmod (.+\.ko\S*)", steps, re.M))):
        (root / f"{number:02}.ko").write_bytes(module_contents(Path(path)))
    (root / "init").write_text(
        INIT.format(modules=shlex.quote(str((files / "lib/modules").resolve())))
    )
    (root / "init").chmod(0o755)
    variables = [f"{name}={os.environ[name]}" for name in PASSED_ON if name in os.environ]
    (root / "job").write_text(
        JOB.format(
            variables=shlex.join(variables),
            folder=shlex.quote(os.getcwd()),
            command=shlex.join(command),
        )
    )
    with archive.open("wb") as packed:
        names = "\n".join(os.listdir(root)).encode()
        pack = [str(root / "busybox"), "cpio", "-o", "-H", "newc"]
        subprocess.run(pack, cwd=root, input=names, stdout=packed, check=True)


def boot(files: Path, command: list[str], scratch: Path) -> int:
    log, status, initramfs = scratch / "log", scratch / "status", scratch / "initramfs.cpio"
    write_initramfs(files, command, initramfs)
    emulator = [
        *("qemu-system-x86_64", "-nodefaults", "-display", "none", "-no-reboot"),
        *("-accel", "tcg", "-cpu", "Nehalem", "-m", "2G"),
        # The guest's clock counts instructions, one a nanosecond. So to itself it is a steady
        # machine, and the rates that it measures do not depend on how busy this one is.
        *("-icount", "shift=0"),
        *("-kernel", str(next(files.glob("boot/vmlinuz-*"))), "-initrd", str(initramfs)),
        *("-append", "console=ttyS0 loglevel=4 panic=-1 mitigations=off cryptomgr.notests"),
        *("-serial", f"file:{log}", "-serial", "stdio", "-serial", f"file:{status}"),
        "-virtfs",
        "local,mount_tag=machine,path=/,readonly=on,security_model=none,multidevs=remap",
    ]
    try:
        # `timeout` also ends the emulator if this script is killed outright.
        limited = ["timeout", "--foreground", str(SECONDS), *emulator]
        ended = subprocess.run(limited, stdin=subprocess.DEVNULL).returncode
    except KeyboardInterrupt:
        return 130
    if status.exists() and status.read_text().strip().isdigit():
        return int(status.read_text())
    last_words = log.read_text(errors="replace")[-3000:] if log.exists() else ""
    why = f"was stopped after GUEST_SECONDS={SECONDS}" if ended == 124 else "ended early"
    sys.exit(f"{last_words}\nguest: the machine {why}")


def main(command: list[str]) -> int:
    if not command or command[0].startswith("-"):
        sys.exit(__doc__)
    if platform.machine() != "x86_64":
        sys.exit("guest: this runs the machine's own programs, and emulates only x86_64")
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    if not all(map(shutil.which, ("qemu-system-x86_64", "depmod", "apt-get"))):
        sys.exit("guest: this needs Debian or Ubuntu, and QEMU: run `scripts/setup.sh guest`")
    with tempfile.TemporaryDirectory(prefix="guest-") as scratch:
        return boot(unpacked_kernel(), command, Path(scratch))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
