"""Installing from a clone: with Rust, without it, and with a build that fails."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from themis_client.crypto.processor import has_adx

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[1]
PIP = sys.executable, "-m", "pip"
ALONE = "--no-deps", "--no-build-isolation", "--no-cache-dir"
BACKEND = "from themis_client.crypto import curve; print(curve.BACKEND, curve.__file__)"
needs_rust = pytest.mark.skipif(not shutil.which("cargo"), reason="Rust is not installed")


def run(*command, cwd, **env):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("THEMIS_")}
    # The crates that `make setup` compiled are not compiled again.
    env = inherited | {"CARGO_TARGET_DIR": str(ROOT / "native/target")} | env
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture
def clone(tmp_path):
    """The tracked files as they are now, committed."""
    folder = tmp_path / "clone"
    for name in run("git", "ls-files", cwd=ROOT).stdout.splitlines():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    run("git", "init", cwd=folder)
    return folder


def install(clone, **env):
    """Returns what runs Python on the installed package."""
    target, author = clone.parent / "site", ("-c", "user.name=test", "-c", "user.email=test@test")
    run("git", "add", "--all", cwd=clone)
    run("git", *author, "commit", "--no-gpg-sign", "-m", "All", cwd=clone)
    run(*PIP, "install", *ALONE, "--target", target, f"git+{clone.as_uri()}", cwd=clone, **env)
    return lambda *words: run(sys.executable, *words, cwd=target, PYTHONPATH=str(target))


@needs_rust
def test_pip_builds_the_native_core_from_a_git_address(clone):
    shown = install(clone)("-c", BACKEND)
    assert shown.stdout.startswith(f"native {clone.parent}") and shown.stderr == ""


@needs_rust
def test_the_source_archive_makes_one_wheel_for_every_python_with_every_file(clone):
    run(sys.executable, "-m", "build", "--no-isolation", cwd=clone)
    (wheel,) = (clone / "dist").glob("*.whl")
    assert "-cp311-abi3-" in wheel.name
    shipped = {n for n in zipfile.ZipFile(wheel).namelist() if n.startswith("themis_client/")}
    tracked = run("git", "ls-files", "themis_client", cwd=ROOT).stdout.splitlines()
    assert shipped == {
        *tracked,
        *(f"themis_client/crypto/_native{b}.abi3.so" for b in ("", "_adx")),
    }


@needs_rust
@pytest.mark.skipif(has_adx() is None, reason="the system does not list the processor's features")
def test_a_checkout_builds_only_the_core_that_it_runs(clone):
    editable = "from setuptools.build_meta import build_editable; build_editable('../wheel')"
    run(sys.executable, "-c", editable, cwd=clone)
    built = [path.name.partition(".")[0] for path in clone.glob("themis_client/crypto/*.so")]
    assert built == ["_native_adx" if has_adx() else "_native"]
    assert run(sys.executable, "-c", BACKEND, cwd=clone).stdout.startswith(f"native {clone}")


def test_without_rust_the_demo_runs_on_py_ecc_and_one_line_says_how_to_get_the_speed(clone):
    folders = os.environ["PATH"].split(os.pathsep)
    path = os.pathsep.join(f for f in folders if not shutil.which("cargo", path=f))
    demo = install(clone, PATH=path)("-m", "themis_client.cli", "demo")
    (line,) = [line for line in demo.stderr.splitlines() if "py_ecc" in line]
    assert "install Rust" in line and "Counts, as the Fund verified them" in demo.stdout


@needs_rust
def test_a_build_that_fails_leaves_a_working_install(clone):
    (clone / "native/src/lib.rs").write_text("This is not Rust.")
    shown = install(clone)("-c", BACKEND)
    assert shown.stdout.startswith(f"reference {clone.parent}") and "install Rust" in shown.stderr
