"""Draw the manual's pictures into this folder: python docs/pictures/draw.py [NAME ...]

The names are gallery, beam, noise, overview, method and page. Without any, it draws all.
The others come from `./run reference` and `./run bench`. The picture of the page needs chromium and the extra `test`.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import pgvarmion as pg
from pgvarmion.pictures.drawing import Drawn, draw
from pgvarmion.pictures.style import REFERENCE, save, styled

FOLDER = Path(__file__).resolve().parent
BLUE, ORANGE, GREEN = "#0072B2", "#E69F00", "#009E73"


def _blocks(page: str, language: str = "python") -> list[str]:
    return re.findall(rf"```{language}\n(.*?)```", (FOLDER.parent / page).read_text("utf-8"), re.DOTALL)


def gallery() -> None:
    for code in _blocks("gallery.md"):
        exec(code, {})


def beam() -> None:
    """The tutorial on weak forms saves its own picture, beside files that are not kept."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        exec("\n".join(_blocks("own-form.md")), {})
        shutil.copy("beam-psi.png", FOLDER)


def noise() -> None:
    """One figure of the tutorial on comparing models."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("mine.py").write_text(_blocks("workflow.md")[0], "utf-8")
        Path("config.yaml").write_text(_blocks("workflow.md", "yaml")[0], "utf-8")
        subprocess.run(_blocks("workflow.md", "bash")[0], shell=True, check=True)
        shutil.copy("results/paper-two/figures/rod/error-against-noise.png", FOLDER)


@cache
def heat_sink() -> pg.Model:
    return pg.fit(pg.Problem.from_file("heat-sink-3d"), tolerance=0.01)


@styled()
def overview() -> None:
    """A model of the paper's second problem for a forcing unlike those in training, and the 3D part."""
    problem = pg.Problem.from_file("advection-1d")
    model, x = pg.fit(pg.generate(problem, samples=200)), np.linspace(0, 1, 1501)[:, None]
    f = "exp(-150 * (x - 0.25)^2) - 0.6 * exp(-100 * (x - 0.7)^2)"
    figure = Figure(figsize=(11, 3.1), layout="constrained")
    left, middle = (figure.add_subplot(1, 3, number) for number in (1, 2))
    left.plot(x, pg.solve(problem, f, x), label="finite elements", **REFERENCE)
    left.plot(x, model.predict(f, points=x), "--", color=ORANGE, label="model")
    left.set(title="Predict the solution for a new forcing", xlabel="x", ylabel="u")
    left.legend(loc="lower center")
    true = pg.weighting_functions(problem, model, x)[:3]
    middle.plot(x, true.T, **REFERENCE)[0].set_label("true")
    middle.plot(x, model.weighting_functions(x)[:3].T, "--", color=ORANGE)[0].set_label("learned")
    middle.set(title="Learn the weighting functions from f and u alone", xlabel="x", ylabel="ψ")
    middle.legend()
    u = heat_sink().predict(sources={"processor": 50, "memory": 5}, parameters={"conductivity": 120, "transfer": 200})
    right = figure.add_subplot(1, 3, 3, projection="3d")
    draw(right, Drawn("temperature, K", heat_sink().layout.nodes, u, "Answer questions about your own part"))
    right.set_axis_off()
    right.set_box_aspect(np.ptp(heat_sink().layout.box, axis=1), zoom=1.1)
    save(figure, "overview.png")


@styled()
def method() -> None:
    """The steps of a prediction, with the real functions of a small model."""
    problem = {"domain": {"x": [0, 1]}, "diffusion": 0.1, "velocity": [1]}
    model, x = pg.fit(pg.generate(problem, samples=100), basis="sines-3"), np.linspace(0, 1, 200)[:, None]
    f = np.exp(-40 * (x - 0.3) ** 2)
    psi, phi = model.weighting_functions(x), model.basis.at(x)
    beta = (psi @ f).ravel() / len(x)
    figure = Figure(figsize=(10, 3.9))

    def curve(left: float, middle: float, values: np.ndarray, label: str, colour: str, height: float = 0.2) -> None:
        axes = figure.add_axes((left, middle - height / 2, 0.14, height))
        axes.fill_between(x.ravel(), values.ravel(), color=colour, alpha=0.25)
        axes.plot(x, values, color=colour)
        axes.text(0, 1, label, transform=axes.transAxes, ha="right", va="center", size=13, color=colour)
        axes.set_axis_off()

    canvas = figure.add_axes((0, 0, 1, 1))
    canvas.set_axis_off()
    curve(0.02, 0.42, f, "f", "black", 0.36)
    curve(0.84, 0.42, beta @ phi, "û", "black", 0.36)
    for mode, (middle, index) in enumerate(zip((0.68, 0.42, 0.16), "₁₂₃", strict=True)):
        curve(0.23, middle, psi[mode], f"ψ{index}", ORANGE)
        canvas.text(0.5, middle, f"β{index} = {beta[mode]:.3f}", ha="center", va="center", size=12, color=GREEN)
        curve(0.63, middle, phi[mode], f"φ{index}", BLUE)
        slanted = 0.42 + 0.4 * (middle - 0.42)
        arrows = [(0.17, slanted, 0.22, middle), (0.38, middle, 0.44, middle), (0.56, middle, 0.62, middle)]
        for x0, y0, x1, y1 in [*arrows, (0.78, middle, 0.83, slanted)]:
            canvas.annotate("", (x1, y1), (x0, y0), arrowprops={"arrowstyle": "->", "color": "0.4"})
    headings = {
        0.09: "The forcing",
        0.3: "Weighting functions,\nlearned from data",
        0.5: "Coefficients\nβ = ∫ f ψ",
        0.7: "Trial functions,\nchosen first",
        0.91: "The prediction\nû = Σ β φ",
    }
    for left, text in headings.items():
        canvas.text(left, 0.97, text, ha="center", va="top", size=11)
    save(figure, "method.png")


def page() -> None:
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        heat_sink().export(path := Path(folder, "page.html"))
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 1100, "height": 700})
        tab.goto(path.as_uri())
        tab.wait_for_selector("body[aria-busy=false]")
        tab.screenshot(path="page.png")


if __name__ == "__main__":
    os.chdir(FOLDER)
    pictures = {each.__name__: each for each in (gallery, beam, noise, overview, method, page)}
    for name in sys.argv[1:] or pictures:
        pictures[name]()
