"""The notebooks in a real JupyterLab on this computer, in Chromium. `make docs` runs this.

JupyterLab renders Markdown in its own way, and runs scripts only in a notebook that it trusts.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest

pytestmark = pytest.mark.site

ROOT = Path(__file__).parents[2]
NAMES = [path.name for path in sorted(ROOT.glob("notebooks/*.ipynb"))]
PATIENCE = 180  # Seconds. Each wait ends on a condition, so only a failure takes this long.
SERVER = [
    "--no-browser",
    "--allow-root",
    "--ip=127.0.0.1",
    "--port=0",
    "--LabApp.expose_app_in_browser=True",
    "--LabApp.extension_manager=readonly",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    "--LanguageServerManager.autodetect=False",
]
SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false"},
    "notebook-extension/tracker": {"windowingMode": "none"},  # Renders the cells out of view too.
}
OPEN = """async (path) => {
  await jupyterapp.restored;
  for (const open of [...jupyterapp.shell.widgets('main')]) open.dispose();
  const kernelPreference = { shouldStart: false, canStart: false };
  const panel = await jupyterapp.commands.execute(
    'docmanager:open', { path, factory: 'Notebook', kernelPreference });
  await panel.revealed;
  await Promise.all(panel.content.widgets.map((cell) => cell.ready));
}"""
# For each Markdown cell: the text outside code and mathematics, and what each formula shows.
RENDERED = """(cells) => cells.map((cell) => {
  const copy = cell.cloneNode(true);
  const formulas = [...copy.querySelectorAll('mjx-container')].map((formula) => ({
    signs: formula.querySelectorAll('.mjx-c3E').length,
    errors: [...formula.querySelectorAll('mjx-merror, [style*="color: red"]')]
      .map((error) => error.title || error.outerHTML),
  }));
  copy.querySelectorAll('mjx-container, code').forEach((part) => part.remove());
  return { prose: copy.textContent, formulas };
})"""
MARKDOWN = ".jp-MarkdownCell .jp-RenderedMarkdown"


def read(name):
    return nbformat.read(ROOT / "notebooks" / name, as_version=4)


def formulas(markdown):
    """Return the formulas that the author meant, without the signs that mark a quotation."""
    text = re.sub(r"^(> ?)+", "", markdown, flags=re.M)
    text = re.sub(r"```.*?```|`[^`]*`", "", text, flags=re.S)
    return re.findall(r"\$\$.+?\$\$|\$.+?\$", text, re.S)


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """Serve a copy of the notebooks, trusted as on Binder, with none of the user's settings."""
    home, root = tmp_path_factory.mktemp("jupyter"), tmp_path_factory.mktemp("clone")
    shutil.copytree(ROOT / "notebooks", root / "notebooks")
    shutil.copytree(ROOT / "docs", root / "docs", ignore=shutil.ignore_patterns("_*"))
    for script in root.glob("notebooks/*.py"):
        script.touch()  # Jupytext refuses a pair whose script is the older file.
    stranger = read(NAMES[0])
    del stranger.metadata["jupytext"]
    stranger.cells[0].source += " "  # No longer the notebook that is trusted.
    nbformat.write(stranger, root / "untrusted.ipynb")
    for name, values in SETTINGS.items():
        path = home / f"JUPYTERLAB_SETTINGS_DIR/@jupyterlab/{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps(values))

    folders = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"]
    folders += ["JUPYTERLAB_SETTINGS_DIR", "JUPYTERLAB_WORKSPACES_DIR"]
    place = {"cwd": root, "env": os.environ | {name: str(home / name) for name in folders}}
    trust = [sys.executable, "-m", "nbformat.sign"]
    subprocess.run([*trust, *root.glob("notebooks/*.ipynb")], check=True, **place)
    log = home / "log"
    with log.open("w") as output:
        command = [sys.executable, "-m", "jupyterlab", *SERVER]
        server = subprocess.Popen(command, stdout=output, stderr=output, **place)
    try:
        end = time.monotonic() + PATIENCE
        while not (found := re.search(r"http://127.0.0.1:[1-9]\S+token=\w+\s", log.read_text())):
            assert server.poll() is None and time.monotonic() < end, log.read_text()
            time.sleep(0.2)
        yield found[0].strip()
    finally:
        server.kill()
        server.wait()


@pytest.fixture(scope="module")
def lab(browser, address):
    tab = browser.new_page(viewport={"width": 1280, "height": 900}, reduced_motion="reduce")
    tab.set_default_timeout(1000 * PATIENCE)
    tab.goto(address)
    tab.locator(".jp-Launcher").wait_for()
    yield tab
    tab.close()


def show(lab, path, notebook):
    """Open a notebook, and wait until each cell is rendered and MathJax has been through it."""
    lab.evaluate(OPEN, path)
    cells = [cell.source for cell in notebook.cells if cell.cell_type == "markdown"]
    lab.wait_for_function(
        """([selector, hasMath]) => {
          const cells = document.querySelectorAll(selector);
          return cells.length === hasMath.length && hasMath.every((has, i) =>
            has ? cells[i].querySelector('mjx-container') : cells[i].textContent);
        }""",
        arg=[MARKDOWN, [bool(formulas(source)) for source in cells]],
        polling=200,
    )
    return cells


@pytest.mark.parametrize("name", NAMES)
def test_every_equation_is_rendered_and_every_slider_moves(lab, name):
    notebook = read(name)
    sources = show(lab, f"notebooks/{name}", notebook)
    faults = []
    for source, cell in zip(sources, lab.locator(MARKDOWN).evaluate_all(RENDERED), strict=True):
        faults += re.findall(r".{0,30}(?:\$|\\[A-Za-z]{2,}|\*\*|@@|^>).{0,30}", cell["prose"], re.M)
        assert len(cell["formulas"]) == len(formulas(source)), source
        for meant, shown in zip(formulas(source), cell["formulas"], strict=True):
            if shown["errors"] or shown["signs"] != meant.count(">"):
                faults.append((meant, shown))
    assert faults == []

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    stored = sum("gb-slider" in output.get("data", {}).get("text/html", "") for output in outputs)
    for index in range(stored):
        figure = lab.locator("figure.gb-slider").nth(index)
        slider, picture = figure.locator("input:visible"), figure.locator("img")
        slider.press("Home")
        first = picture.get_attribute("src"), figure.locator("output").text_content()
        slider.press("End")
        assert picture.get_attribute("src") != first[0]
        assert figure.locator("output").text_content() != first[1]
        assert "Trust Notebook" not in figure.text_content()


def test_without_trust_a_slider_is_a_still_that_says_how_to_move_it(lab):
    show(lab, "untrusted.ipynb", read(NAMES[0]))
    figure = lab.locator("figure.gb-slider").first
    assert figure.locator("img").evaluate("(image) => image.decode().then(() => image.width)") > 0
    assert "Trust Notebook" in figure.inner_text()
    assert not figure.locator("input").is_visible()


@pytest.mark.parametrize("page", ["glossary", "bibliography"])
def test_a_link_reaches_its_entry(lab, page):
    text = (ROOT / f"docs/{page}.md").read_text("utf-8")
    headings = dict(re.findall(r'<a id="(.+)"></a>\n\n#+ (.+)', text))
    # The entry that stands last on the page, so that it is out of view unless the page scrolls.
    entry, name = next(
        (entry, name)
        for entry in reversed(headings)
        for name in NAMES
        if f"{page}.md#{entry})" in str(read(name))
    )
    show(lab, f"notebooks/{name}", read(name))
    lab.locator(f"a[href$='#{entry}']").first.dispatch_event("click")
    heading = lab.locator(".jp-MarkdownViewer :is(h2, h3)", has_text=headings[entry]).last
    lab.wait_for_function(
        "(heading) => heading.getBoundingClientRect().bottom < innerHeight",
        arg=heading.element_handle(),
    )
    assert heading.bounding_box()["y"] > 0
    assert lab.locator(".jp-MarkdownViewer h1").bounding_box()["y"] < 0
