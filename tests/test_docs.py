"""The examples in the README and the tutorial run, the job files work, and links lead somewhere."""

import re
import runpy
import shlex
import subprocess
from pathlib import Path

import pytest

import grayalp
from grayalp._options import job_file
from grayalp._options.settings import Settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# A test may install nothing, and cannot call itself. `.ci/run` runs these, or their like.
SET_UP = {"make test", "source .venv/bin/activate", "pip install ."}


def demo():
    runpy.run_path(str(ROOT / "examples/demo.py"))["main"](Path("demo"))


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/codes.md"])
def test_every_example_runs(cli, page):
    blocks = re.findall(r"(?ms)^```(sh|python)\n(.*?)^```", (ROOT / page).read_text())
    assert blocks
    scope = {}
    for language, text in blocks:
        if language == "python":
            exec(text, scope)
            continue
        for line in text.replace("\\\n", "").splitlines():
            words = shlex.split(line, comments=True)
            if words == ["make", "demo"]:
                demo()
            elif words[0] == "grayalp":
                done = cli(*words[1:])
                assert done.status == 0, (line, done.err)
            elif " ".join(words) not in SET_UP:
                subprocess.run(line, shell=True, check=True)


def test_the_demo_and_the_local_job_files(cli, capfd):
    """An error of 40 steps is rarer than 1e-9 for a key."""
    demo()
    shown = re.findall(r"(frequent|rare|absent) +\S+ +(\d+) +(\d+)", capfd.readouterr().out)
    assert [kind for kind, *_ in shown] == ["frequent"] * 3 + ["rare"] * 3 + ["absent"] * 3
    assert all(abs(int(true) - int(estimate)) <= 200 for _, true, estimate in shown)
    for name in ("page-views", "visitors"):
        assert cli("build", "--config", ROOT / f"configs/{name}.toml").status == 0
        assert grayalp.open(f"demo/{name}.parquet").estimate("/page/1") > 50_000


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/*.toml")), ids=lambda path: path.name)
def test_every_job_file_loads(path):
    options = job_file.load(str(path))
    assert options.pop("inputs")
    assert options.pop("output")
    options.pop("beam_options", None)
    assert Settings.of(options).epsilon == options["epsilon"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]
