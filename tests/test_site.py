"""The manual as a site: it builds strictly, and works from a folder without a network."""

import shutil
import subprocess
import sys

import pytest
from support import ROOT, offline_tab

import pgvarmion as pg

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("zensical", reason="needs the extra docs")
    folder = tmp_path_factory.mktemp("manual")
    shutil.copy(ROOT / "mkdocs.yml", folder)
    for name in ("docs", "pgvarmion", "learning"):
        shutil.copytree(ROOT / name, folder / name)
    subprocess.run([sys.executable, "-m", "zensical", "build", "--strict"], cwd=folder, check=True)
    return folder / "site"


def test_every_page_is_in_the_menu_and_every_public_name_in_the_reference(site):
    home = (site / "index.html").read_text()
    assert [page.stem for page in ROOT.glob("docs/*.md") if f'href="./{page.stem}.html"' not in home] == ["index"]
    reference = (site / "api.html").read_text()
    assert all(f'.{name}"' in reference for name in [*pg.__all__, "export", "plot", "predict"])


def test_equations_are_drawn_and_the_search_finds_a_page(site, browser):
    with offline_tab(browser, site / "method.html") as tab:
        assert tab.locator("math mfrac").first.bounding_box()["height"] > 20
        assert "$$" not in tab.inner_text("article")
        tab.locator(".md-search__button").click()
        tab.keyboard.type("incompressible", delay=20)
        tab.locator("a[href*='components.html'][href*='#nearly-incompressible']").first.wait_for()
