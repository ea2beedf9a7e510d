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
    reference = (site / "python.html").read_text()
    assert all(f'.{name}"' in reference for name in [*pg.__all__, "export", "plot", "predict"])


def test_equations_are_drawn(site, browser):
    with offline_tab(browser, site / "method.html") as tab:
        assert tab.locator("math mfrac").first.bounding_box()["height"] > 20
        assert "$$" not in tab.inner_text("article")


@pytest.mark.parametrize(
    ("words", "page"),
    [
        ("incompressible", "components"),
        ("custom mesh", "meshes"),
        ("how to use my own mesh", "meshes"),
        ("regenerate", "cluster"),
        ("custom network", "own-network"),
        ("my own data", "own-data"),
    ],
)
def test_the_search_finds_a_page_among_its_first_results(site, browser, words, page):
    with offline_tab(browser, site / "index.html") as tab:
        tab.locator(".md-search__button").click()
        tab.keyboard.insert_text(words)
        results = tab.locator("a[href*='?h=']")
        results.first.wait_for()
        assert any(f"{page}.html" in each.get_attribute("href") for each in results.all()[:3])


def test_no_table_is_wider_than_the_page_or_shows_an_escape(site, browser):
    with offline_tab(browser, site / "index.html", viewport={"width": 1366, "height": 800}) as tab:
        for page in ROOT.glob("docs/*.md"):
            tab.goto((site / f"{page.stem}.html").as_uri())
            for table in tab.locator("article table").all():
                assert table.bounding_box()["width"] <= tab.locator("article").bounding_box()["width"] + 1, page.name
                assert "\\" not in table.inner_text(), page.name
