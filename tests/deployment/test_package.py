"""Each way of installing gives the whole product, and it runs away from the checkout."""

import shutil
import site
import subprocess
import sys
import urllib.request
import venv
from pathlib import Path

import pytest

from pipetwin_core.system.ports import is_listening
from tests.support.programs import free_port, need, wait_until

ROOT = Path(__file__).parents[2]
PACKAGES = ("pipetwin", "core/pipetwin_core", "ingest/pipetwin_ingest", "dashboard/pipetwin_dashboard")


def run(*command, cwd=None):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def files_in(folder):
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file() and path.suffix != ".pyc"}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """What .dockerignore lets into an image, as a git repository."""
    folder, git = tmp_path_factory.mktemp("source"), need("git")
    for name in [line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")]:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, folder / name)
    shutil.copy(ROOT / ".gitignore", folder)
    run(git, "init", cwd=folder)
    run(git, "add", ".", cwd=folder)
    run(
        git,
        "-c",
        "user.name=test",
        "-c",
        "user.email=",
        "-c",
        "commit.gpgsign=false",
        "commit",
        "-m",
        "All",
        cwd=folder,
    )
    return folder


@pytest.mark.parametrize("way", ["folder", "git", "wheel"])
def test_an_installed_copy_is_whole_and_its_demo_runs(source, tmp_path, start, way):
    what = source if way == "folder" else f"git+{source.as_uri()}"
    if way == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source)  # by way of the sdist
        (what,) = tmp_path.glob("*.whl")
    # A new environment that borrows the dependencies, but not the editable pipetwin, from this one.
    venv.create(tmp_path / "new", symlinks=True)
    (packages,) = (tmp_path / "new").glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(site.getsitepackages()[0])
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed", "--no-compile")
    run(tmp_path / "new/bin/python", "-m", "pip", "install", *offline, what)
    for package in PACKAGES:
        assert files_in(packages / Path(package).name) == files_in(source / package)

    if way == "wheel":  # the three hold the same files, so one run speaks for all
        port = free_port()
        demo = start("demo", "--port", port, program=[tmp_path / "new/bin/pipetwin"], cwd=tmp_path)
        demo.wait_for("subscribed").wait_for("The dashboard is at")
        wait_until(lambda: is_listening("127.0.0.1", port), "the dashboard to listen")
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/_stcore/health") as answer:
            assert answer.status == 200
