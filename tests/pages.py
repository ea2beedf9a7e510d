"""Using an exported page in a browser, as a person does."""

from contextlib import contextmanager

import numpy as np
import pytest
from support import offline_tab


class Reader:
    """Uses a page by its labels, as a person does."""

    def __init__(self, tab):
        self.tab = tab

    def wait(self):
        self.tab.wait_for_selector("body[aria-busy=false]")

    def slide(self, label, fraction):
        self.tab.get_by_role("slider", name=label, exact=True).fill(str(round(1000 * fraction)))
        self.wait()

    def type(self, label, value):
        self.box(label).fill(str(value))
        self.box(label).press("Enter")
        self.wait()

    def choose(self, label, option):
        self.tab.get_by_role("combobox", name=label).select_option(option)
        self.wait()

    def box(self, label):
        return self.tab.get_by_role("textbox", name=label, exact=True)

    def value(self, label):
        return float(self.box(label).input_value())

    @property
    def results(self):
        names, values = (self.tab.locator(f"#results {cell}").all_inner_texts() for cell in ("label", ".value"))
        return {name: float(value) for name, value in zip(names, values, strict=True)}

    @property
    def marks(self):
        """The places of the tags in the picture."""
        layout = "document.getElementById('plot').layout"
        tags = self.tab.evaluate(f"({layout}.scene ?? {layout}).annotations")
        return {tag["text"]: [tag[axis] for axis in "xyz" if axis in tag] for tag in tags}

    @property
    def warnings(self):
        return self.tab.locator("#warnings p").all_inner_texts()

    def spot(self, dimension):
        """The present f as an expression, from what the page says of the spot."""
        radius = self.tab.inner_text("#controls").partition("radius ")[2].partition(". ")[0]
        squares = " + ".join(f"({axis} - {self.value(f'{axis} of the spot')})^2" for axis in "xyz"[:dimension])
        return f"{self.value('f')} * max(0, 1 - ({squares}) / {radius}^2)^2"

    def drag(self, start, right, down):
        box, mouse = self.tab.locator(start).first.bounding_box(), self.tab.mouse
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        for step in range(-3, 9):  # The first moves let the plot find the point under the pointer.
            mouse.move(x + right * max(step, 0) / 8, y + down * max(step, 0) / 8 + step % 2)
            self.tab.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
            if step == 0:
                mouse.down()
        mouse.up()
        self.wait()


@contextmanager
def opened(browser, model, folder, **settings):
    model.export(folder / "my model.html")
    with offline_tab(browser, folder / "my model.html", **settings) as tab:
        reader = Reader(tab)
        reader.wait()
        yield reader


def assert_shows(page, model, on_surface=slice(None), **inputs):
    u = model.predict(**inputs)[on_surface]
    results, size = page.results, np.abs(u).max()
    assert results["largest in the picture"] == pytest.approx(u.max(), abs=2e-5 * size)
    assert results["smallest in the picture"] == pytest.approx(u.min(), abs=2e-5 * size)
    assert results["estimated error"] == pytest.approx(100 * model.estimate_error(**inputs), rel=0.06, abs=1e-3)
    for name, value in (model.outputs(**inputs) if model.layout.outputs else {}).items():
        assert results[name] == pytest.approx(value, rel=2e-5)
