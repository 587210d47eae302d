"""Debian 13 in a folder: booted with systemd-nspawn, or for aarch64 and run with qemu.

Downloads come from this machine's own mirror and package index, and are kept for next time.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import tomllib
import zlib
from pathlib import Path

import psutil

from tests.support.servers import call, find_program, wait_until

SUITE, PYTHON = "trixie", "3.13"
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "cellward-bench"
PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin"


def require(**packages):
    """Ends the benchmark, saying why, unless each program (mapped to its Debian package) is there."""
    missing = [
        package for program, package in packages.items() if not find_program(program.replace("_", "-"))
    ]
    if missing or os.geteuid() != 0:
        print(f"skipped: needs root on Debian, and the packages {', '.join(packages.values())}")
        sys.exit()


def _debootstrap(folder, *options):
    mirror = call("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian").split()[0]
    shutil.rmtree(folder, ignore_errors=True)
    (CACHE / "debs").mkdir(parents=True, exist_ok=True)
    options = ["--variant=minbase", f"--cache-dir={CACHE}/debs", *options]
    call(find_program("debootstrap"), *options, SUITE, folder, mirror)


def bootable_root():
    """A minimal system. What the installer asks apt for is downloaded, but not installed."""
    folder = CACHE / f"{SUITE}-bootable"
    if not (folder / ".complete").exists():
        _debootstrap(folder, "--include=systemd,systemd-sysv,dbus,python3,procps,ca-certificates,tzdata")
        download = "apt-get update -qq && apt-get install -y -qq -d python3-venv curl mosquitto influxdb"
        call(find_program("chroot"), folder, "sh", "-c", download)
        (folder / ".complete").touch()
    return folder


def aarch64_root():
    """Debian's Python and its libraries, unpacked. Nothing in it is run here, so it needs no binfmt_misc."""
    folder = CACHE / f"{SUITE}-arm64"
    if not (folder / ".complete").exists():
        _debootstrap(folder, "--download-only", "--arch=arm64", "--include=python3,libstdc++6")
        for package in sorted((folder / "var/cache/apt/archives").glob("*.deb")):
            call("dpkg-deb", "--extract", package, folder)
        (folder / ".complete").touch()
    return folder


def dependencies(machine, checkout, action):
    """A folder with what the service needs on that kind of machine; `action` is download or install."""
    project = tomllib.loads((checkout / "pyproject.toml").read_text())
    wanted = [*project["project"]["dependencies"], *project["build-system"]["requires"]]
    constraints = checkout / "constraints.txt"
    folder = CACHE / f"{action}-{machine}-{zlib.crc32(f'{wanted}{constraints.read_text()}'.encode()):08x}"
    if not (folder / ".complete").exists():
        shutil.rmtree(folder, ignore_errors=True)
        options = [f"--platform=manylinux{version}_{machine}" for version in ("2014", "_2_28", "_2_34")]
        options += [f"--python-version={PYTHON}", "--only-binary=:all:", "-q", "-c", constraints]
        options += [f"--dest={folder}"] if action == "download" else [f"--target={folder}", "--no-compile"]
        call(sys.executable, "-m", "pip", action, *options, *wanted)
        (folder / ".complete").touch()
    return folder


def _new_control_groups(name):
    mounts = psutil.disk_partitions(all=True)
    groups = [
        Path(one.mountpoint, name) for one in mounts if one.fstype == "cgroup2" or "name=systemd" in one.opts
    ]
    for group in groups:
        group.mkdir()
    return groups


class Container:
    """A booted copy of the root. Its network is loopback alone, so it can reach nothing outside."""

    def __init__(self, root, binds):
        self._template, self._binds = root, binds

    def __enter__(self):
        self._folder = Path(tempfile.mkdtemp(prefix="cellward-"))
        self.root = self._folder / f"cellward-{os.getpid()}"
        call("cp", "-a", self._template, self.root)
        options = ["--boot", "--private-network", "--register=no", "--link-journal=no", "--console=passive"]
        options += [f"--bind-ro={source}:{target}" for target, source in self._binds.items()]
        # Without a systemd on this machine, nobody gives the container a control group of its own.
        self._groups = [] if Path("/run/systemd/system").exists() else _new_control_groups(self.root.name)
        options += ["--keep-unit"] if self._groups else []
        join = "".join(f"echo $$ >{group}/cgroup.procs; " for group in self._groups)
        self._nspawn = subprocess.Popen(
            ["sh", "-ec", f'{join}exec systemd-nspawn --quiet --directory={self.root} "$@"', "sh", *options],
            env=os.environ | {"SYSTEMD_NSPAWN_UNIFIED_HIERARCHY": "1"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
        )
        try:
            self._init_pid = wait_until(self._find_init, "the container's systemd")
            wait_until(
                lambda: self.output("systemctl is-system-running") in ("running", "degraded"), "the boot"
            )
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._nspawn.send_signal(signal.SIGTERM)  # an orderly shutdown
        try:
            self._nspawn.wait(120)
        except subprocess.TimeoutExpired:
            self._nspawn.send_signal(signal.SIGTERM)  # the second one kills it
            self._nspawn.wait()
        shutil.rmtree(self._folder)
        for group in self._groups:
            for folder, _, _ in os.walk(group, topdown=False):
                Path(folder).rmdir()

    def _find_init(self):
        assert self._nspawn.poll() is None, "systemd-nspawn could not boot"
        children = psutil.Process(self._nspawn.pid).children()
        return next((child.pid for child in children if child.name() == "systemd"), None)

    def _inside(self, script):
        environment = [
            f"PATH={PATH}",
            "HOME=/root",
            "LANG=C.UTF-8",
            "PIP_NO_INDEX=1",
            "PIP_FIND_LINKS=/wheels/released /wheels/new",
        ]
        enter = ["nsenter", f"--target={self._init_pid}", "--mount", "--uts", "--ipc", "--net", "--pid"]
        return [*enter, "env", "-i", *environment, "sh", "-ec", script]

    def run(self, script):
        """What a shell script printed; it must succeed."""
        return call(*self._inside(script), stdin=subprocess.DEVNULL).strip()

    def output(self, script):
        """The same, whether or not it succeeds."""
        return subprocess.run(
            self._inside(script), capture_output=True, text=True, check=False
        ).stdout.strip()

    def on_its_network(self, *line):
        """A command line that runs one of this machine's programs on the container's loopback."""
        return ["nsenter", f"--target={self._init_pid}", "--net", *map(str, line)]
