"""Running `themis`, in this process or in one of its own."""

import json
import os
import re
import subprocess
import sys

from typer.testing import CliRunner

from themis_client.cli.app import app


def invoke(*arguments, **env):
    cleared = {name: None for name in os.environ if name.startswith("THEMIS_")}
    return CliRunner().invoke(
        app, list(map(str, arguments)), env=cleared | env, catch_exceptions=False
    )


def result_of(*arguments, **env):
    result = invoke(*arguments, "--json", **env)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def error_of(*arguments, **env):
    result = invoke(*arguments, **env)
    assert result.exit_code == 1, result.output
    return result.stderr.partition("error: ")[2]


def fitting(text, width=80):
    """The text, if no line is too wide or ends in a blank, and no address or hash is split."""
    assert [line for line in text.splitlines() if len(line) > width or line.endswith(" ")] == []
    assert {len(word) for word in re.findall(r"0x[0-9a-fA-F]++(?!…)", text)} <= {42, 66}
    return text


def key_of(account):
    return {"THEMIS_PRIVATE_KEY": account.key.hex()}


class Processes:
    """Whatever still runs at the end of the block is killed. They share the file `log`."""

    def __init__(self, folder):
        self.folder, self.log, self._started = folder, folder / "log", []

    def python(self, *arguments, **env):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("THEMIS_")}
        with self.log.open("a") as log:
            process = subprocess.Popen(
                [sys.executable, *map(str, arguments)],
                cwd=self.folder,
                env=inherited | env,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        self._started.append(process)
        return process

    def themis(self, *arguments, **env):
        return self.python("-m", "themis_client.cli", *arguments, "--json", **env)

    def serve(self, *arguments, **env):
        process = self.themis(*arguments, "--port", 0, "--poll", 0.1, **env)
        line = process.stdout.readline()
        assert line, self.log.read_text()
        return process, json.loads(line)["url"]

    def finish(self, process):
        output, _ = process.communicate(timeout=120)
        assert process.returncode == 0, self.log.read_text()
        return output

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            process.kill()
            process.wait()
            process.stdout.close()
