"""The examples, benchmarks, and code in the README and docs, run as a user would run them."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import pytest

import graphon_control

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
RUNNER = ROOT / "examples" / "benchmarks" / "run.py"
BENCHMARKS = runpy.run_path(str(RUNNER))["BENCHMARKS"]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")
    graphon_control.show_progress()


@pytest.fixture
def run_script(monkeypatch):
    def run(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script.name, *arguments])
        monkeypatch.syspath_prepend(script.parent)  # as Python does for a script
        runpy.run_path(str(script), run_name="__main__")

    return run


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_and_its_links_resolve(page):
    text, names = page.read_text(encoding="utf-8"), {}
    for block in re.findall(r"^```python\n(.*?)^```", text, re.S | re.M):
        exec(compile(block, page.name, "exec"), names)
    for target in re.findall(r"\]\((?!https:)([^)#]+)", text):
        assert (page.parent / target).exists()


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.name)
def test_an_example_prints_and_saves_what_it_says(script, run_script, capsys):
    source = script.read_text(encoding="utf-8")
    arguments = ["--quick"] if "--quick" in source else []
    run_script(script, *arguments)
    assert capsys.readouterr().out
    for picture in re.findall(r"Saves (\w+\.png)", source):
        assert Path(picture).stat().st_size > 10_000


@pytest.mark.parametrize("name", BENCHMARKS)
def test_a_benchmark_prints_its_times(name, run_script, capsys):
    run_script(RUNNER, name, "--quick")
    assert re.search(r"\d m?s\b", capsys.readouterr().out)


def test_several_benchmarks_each_get_their_own_options(run_script, capfd):
    nx.write_gml(nx.cycle_graph(12), "ring.gml")
    run_script(RUNNER, "hubs", "reading", "--quick", "--network", "ring.gml", "--repeats", "2")
    printed = capfd.readouterr().out
    assert "ring.gml: 12 nodes" in printed
    assert "50,000 lines, best of 2" in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tiny"], "no benchmark 'tiny'"),
        (["dense", "--repeats", "3"], "applies only to: reading"),
        (["loop", "--network", "missing.gml"], "no file 'missing.gml'"),
        (["reading", "--repeats", "0"], "at least 1"),
    ],
)
def test_the_benchmark_runner_refuses_a_mistake(arguments, message, run_script, capsys):
    with pytest.raises(SystemExit):
        run_script(RUNNER, "--quick", *arguments)
    assert message in capsys.readouterr().err


def test_the_gallery_has_every_example_and_every_picture():
    gallery = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    scripts = {script.name for script in EXAMPLES}
    assert set(re.findall(r"examples/(\w+\.py)", gallery)) == scripts
    pictures = {picture.name for picture in (ROOT / "docs" / "pictures").glob("*.png")}
    assert set(re.findall(r"pictures/(\w+\.png)", gallery)) == pictures


def test_every_export_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for name in graphon_control.__all__ + graphon_control.graphons.__all__:
        assert re.search(rf"`(graphons\.)?{name}\b", manual), name
