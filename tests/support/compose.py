"""Docker Compose, on a copy of the checkout."""

import json
import os
import re
import shutil
import subprocess
from contextlib import contextmanager, suppress
from functools import cache
from urllib.request import ProxyHandler, build_opener

from tests.support.commands import free_port, need


def works(*command):
    return shutil.which(command[0]) and subprocess.run(command, capture_output=True).returncode == 0


@cache
def _installed():
    """The command of each Compose on this machine, and whether it is of version 1."""
    programs = [shutil.which("docker-compose", path=folder) for folder in os.get_exec_path()]
    commands = [("docker", "compose"), *((program,) for program in programs if program)]
    found = {}
    for command in commands:
        with suppress(OSError, subprocess.CalledProcessError):
            version = subprocess.run(
                [*command, "version", "--short"], capture_output=True, check=True
            )
            found[command] = version.stdout.startswith(b"1.")
    return found


def newest_compose():
    found = need(_installed(), "Docker Compose")
    return min(found, key=found.get)


def compose_1():
    old = [command for command, is_old in _installed().items() if is_old]
    return need(old, "docker-compose 1.29")[0]


def file_options(overlays):
    options = ["-f", "docker-compose.yml"]
    for name in overlays:
        options += ["-f", f"compose/{name}.yml"]
    return options


class Project:
    """A test sets `overlays` and `settings`, and calls it with the arguments of Compose."""

    def __init__(self, folder, name, images):
        self.folder, self.name = folder, name
        self.command, self.overlays, self.settings = newest_compose(), [], {}
        self.port, self.standby_port, self.page = free_port(), free_port(), free_port()
        self._env = os.environ | images
        self._env |= {
            "COMPOSE_PROJECT_NAME": name,
            "DPOS_PORT": str(self.port),
            "DPOS_STANDBY_PORT": str(self.standby_port),
            "DPOS_PAGE_PORT": str(self.page),
        }
        if not works("docker", "buildx", "version"):
            self._env["DOCKER_BUILDKIT"] = "0"

    def _start(self, arguments, **streams):
        command = [*self.command, *file_options(self.overlays), *arguments]
        env = self._env | self.settings
        return subprocess.Popen(
            command, cwd=self.folder, env=env, stdin=subprocess.DEVNULL, **streams
        )

    def __call__(self, *arguments, works=True):
        process = self._start(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        out, errors = process.communicate()
        assert (process.returncode == 0) == works, (out + errors).decode()[-4000:]
        return out

    @contextmanager
    def attached(self, *arguments):
        """Leave a command running, as in a terminal. Gives a way to read what it has printed."""
        screen = self.folder / "screen.txt"
        with screen.open("w") as file:
            process = self._start(arguments, stdout=file, stderr=file)

        def read():
            assert process.poll() is None, screen.read_text()[-4000:]
            return screen.read_text()

        try:
            yield read
        finally:
            process.terminate()
            process.wait()

    def containers(self, *services):
        found = self("ps", "--all", "-q", *services).decode().split()
        return json.loads(subprocess.check_output(["docker", "inspect", *found]))

    def images(self):
        listing = ["docker", "images", "--format", "{{.Repository}}", f"{self.name}*"]
        return subprocess.check_output(listing, text=True).split()

    def result(self):
        return json.loads((self.folder / "results/result.json").read_text())

    def up(self, *options):
        """Run the market to its end, and return the result that the host then has."""
        self("up", "--detach", *options)
        self.wait_for("market")
        return self.result()

    def wait_for(self, service):
        ended = subprocess.check_output(["docker", "wait", self.containers(service)[0]["Id"]])
        assert ended == b"0\n", self("logs", service).decode()[-4000:]

    def board(self):
        with (
            suppress(OSError),
            build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{self.page}/board") as page,
        ):
            return page.read().decode()
        return ""

    def readable_by(self, service):
        """The digests of all files that its container can read, outside the image."""
        find = (
            "find /[a-z]* -type f -not -regex '/\\(proc\\|sys\\|dev\\|usr\\|opt\\|var\\|etc\\)/.*'"
        )
        script = f"{find} -exec sha256sum {{}} + 2>/dev/null; true"
        listed = self("run", "--rm", "-T", "--no-deps", "--entrypoint", "sh", service, "-c", script)
        return {
            path: digest for digest, path in re.findall(r"^(\w{64})  (.*)", listed.decode(), re.M)
        }

    def tenant(self, *arguments):
        return json.loads(self("run", "--rm", "-T", "tenant", *arguments, "--json"))
