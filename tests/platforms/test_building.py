"""The extension builds for macOS, and the install on Windows says what to do instead."""

import re
import runpy
import shutil
import struct
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.platforms.building import FLAGS, NATIVE, clang
from tests.support import ROOT

MACH_O_64 = 0xFEEDFACF
MACH_O_PROCESSORS = {"aarch64": 0x0100000C, "x86_64": 0x01000007}


def python_headers(copy):
    """Debian's pyconfig.h only chooses among those of Linux, so this machine's takes its place."""
    headers = Path(sysconfig.get_path("include"))
    shutil.copytree(headers, copy)
    machine = sysconfig.get_config_var("MULTIARCH")
    for chosen in headers.parent.glob(f"{machine}/{headers.name}/*.h"):
        shutil.copy(chosen, copy)
    return copy


@pytest.mark.slow
@pytest.mark.parametrize("processor", MACH_O_PROCESSORS)
def test_the_extension_compiles_and_links_for_macos(processor, tmp_path):
    built = tmp_path / "_native.abi3.so"
    command = [
        *clang(f"{processor}-macos.11.0"),
        *[*FLAGS, "-O0", "-DPy_LIMITED_API=0x030B0000"],
        *["-Werror", "-Wno-bitwise-instead-of-logical"],  # hot loops use & to spare a branch
        *["-isystem", python_headers(tmp_path / "include")],
        *["-shared", *NATIVE.rglob("*.c"), "-o", built],
    ]
    subprocess.run([*command, "-undefined", "dynamic_lookup"], check=True)
    header = struct.unpack_from("<II", built.read_bytes())
    assert header == (MACH_O_64, MACH_O_PROCESSORS[processor])

    # That flag leaves Python's functions to the loader, but would hide one that macOS lacks too.
    complaints = subprocess.run(command, capture_output=True, text=True).stderr
    undefined = re.findall(r"undefined symbol: _+(\w+)", complaints)
    assert "PyErr_Occurred" in undefined
    assert [name for name in undefined if not name.startswith("Py")] == []


def test_on_windows_the_install_stops_with_one_line(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(SystemExit, match=r"\A.*Windows.*WSL.*\Z"):
        runpy.run_path(ROOT / "setup.py")
