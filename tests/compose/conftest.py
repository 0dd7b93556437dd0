import shutil
import subprocess
from contextlib import suppress
from functools import partial

import docker
import pytest
from docker.errors import APIError, BuildError, DockerException, ImageNotFound

from compose.base_image import base_image
from compose.stack import TAG, Stack
from support import ROOT, missing


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.failed and report.when == "call" and (stack := item.funcargs.get("stack")):
        report.sections.append(("The containers' last lines", stack.logs(tail=12)))
    return report


@pytest.fixture(scope="session")
def engine():
    try:
        client = docker.from_env(timeout=600)
        client.ping()
    except (DockerException, OSError) as error:
        missing(f"no Docker engine answers: {error}")
    yield client
    client.close()


@pytest.fixture(scope="session")
def tool():
    """Only Compose itself can say what docker-compose.yml means, so nothing stands in for it."""
    for command in (["docker", "compose"], ["docker-compose"]):
        if shutil.which(command[0]):
            asked = subprocess.run([*command, "version"], capture_output=True)
            if asked.returncode == 0:
                return command
    missing("neither `docker compose` nor `docker-compose` is installed")


@pytest.fixture(scope="session")
def new_stack(engine, tool):
    """Builds both images. They stay, as the next build's cache."""
    base = base_image(engine)
    for folder in ("broker", "agents"):
        _build(engine, f"{folder}/Dockerfile", f"gridparley-{folder}:{TAG}", base)
    return partial(Stack, engine, tool)


def _build(engine, dockerfile, name, base):
    try:
        before = engine.images.get(name)
    except ImageNotFound:
        before = None
    options = {"dockerfile": dockerfile, "tag": name, "buildargs": {"BASE": base}}
    try:
        engine.images.build(path=str(ROOT), rm=True, forcerm=True, **options)
    except BuildError as error:
        pytest.fail("".join(line.get("stream", "") for line in error.build_log)[-4000:] + error.msg)
    if before:
        before.reload()
        if not before.tags:
            # Another run of these tests may still be using it.
            with suppress(APIError):
                before.remove()
