"""The Debian base of both images: the real one, or a stand-in where it cannot be pulled."""

import ast
import os
import shutil
import ssl
import subprocess
import sys
import tempfile
from pathlib import Path

from docker.errors import APIError, ImageNotFound

from support import missing

SUITE = "bookworm"
DEBIAN = f"debian:{SUITE}-slim"
STAND_IN = "gridparley-stand-in"

_TRUST = "/usr/local/share/host-certificates.pem"
# Others, such as find-links, may name folders that only the host has.
_PIP_KEYS = ("index-url", "extra-index-url", "trusted-host", "proxy", "timeout", "default-timeout")


def base_image(client):
    """The name of a base that the engine holds."""
    if chosen := os.environ.get("GRIDPARLEY_BASE"):
        return chosen
    for name in (DEBIAN, f"{STAND_IN}:{SUITE}"):
        try:
            client.images.get(name)
            return name
        except ImageNotFound:
            continue
    try:
        client.images.pull(DEBIAN)
        return DEBIAN
    except APIError:
        return _make_stand_in(client)


def _make_stand_in(client):
    debootstrap = shutil.which("debootstrap", path=f"{os.environ['PATH']}:/usr/sbin")
    if not debootstrap or os.geteuid() != 0:
        missing(f"{DEBIAN} cannot be pulled, and making a stand-in takes debootstrap and root")
    sources = _apt_sources()
    mirror = [uri for uri, suite in sources if suite == SUITE][:1]
    with tempfile.TemporaryDirectory() as folder:
        root, archive = Path(folder, "root"), Path(folder, "root.tar")
        _call(debootstrap, "--variant=minbase", SUITE, root, *mirror)
        _copy_host_settings(root, sources)
        _call("chroot", root, "apt-get", "clean")
        _call("tar", "--numeric-owner", "--exclude=./dev/*", "-C", root, "-cf", archive, ".")
        client.api.import_image_from_file(str(archive), repository=STAND_IN, tag=SUITE)
    return client.images.get(f"{STAND_IN}:{SUITE}").tags[0]


def _copy_host_settings(root, sources):
    """Let apt and pip in the stand-in fetch as they do on the host."""
    apt = _call("apt-config", "dump", "--no-empty", "Acquire").splitlines()
    kept = [line for line in apt if any(word in line for word in ("::Check-", "::Proxy"))]
    pip = _pip_settings()
    if certificates := ssl.get_default_verify_paths().cafile:
        shutil.copyfile(certificates, root / _TRUST.lstrip("/"))
        kept.append(f'Acquire::https::CaInfo "{_TRUST}";')
        pip["cert"] = _TRUST
    _write(root / "etc/apt/apt.conf.d/90host", kept)
    _write(root / "etc/pip.conf", ["[global]", *(f"{key} = {value}" for key, value in pip.items())])
    if sources:
        _write(root / "etc/apt/sources.list", [f"deb {uri} {suite} main" for uri, suite in sources])
    # As in Debian's own images, installing a package must not start its service.
    _write(root / "usr/sbin/policy-rc.d", ["#!/bin/sh", "exit 101"]).chmod(0o755)


def _apt_sources():
    """The host's (address, suite) for this release and its updates."""
    fields = "$(REPO_URI) $(RELEASE) $(COMPONENT)"
    listing = _call("apt-get", "indextargets", "--no-release-info", "--format", fields)
    suites = (SUITE, f"{SUITE}-updates", f"{SUITE}-security")
    rows = dict.fromkeys(tuple(line.split()) for line in listing.splitlines())
    return [row[:2] for row in rows if row[2:] == ("main",) and row[1] in suites]


def _pip_settings():
    lines = _call(sys.executable, "-m", "pip", "config", "list").splitlines()
    # Reversed, the environment's settings come last and win, as they do in pip.
    pairs = (line.split("=", 1) for line in reversed(lines))
    settings = {key.rpartition(".")[2]: ast.literal_eval(value) for key, value in pairs}
    return {key: " ".join(settings[key].split()) for key in _PIP_KEYS if key in settings}


def _write(path, lines):
    path.write_text("\n".join(lines) + "\n")
    return path


def _call(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
