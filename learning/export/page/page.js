// Builds the controls, and shows the results whenever one of them changes. Names are only ever set as text.

const ARRAY_TYPES = { float64: Float64Array, float32: Float32Array, int32: Int32Array };
const SLIDER_STEPS = 1000;
const GRIP = 0.06; // The spot can be grabbed within this fraction of the longest side.
const byId = (id) => document.getElementById(id);

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

async function unpacked(id) {
  const text = atob(byId(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).arrayBuffer();
}

function formatted(value, digits) {
  const rounded = Number(value.toPrecision(digits));
  const isPlain = rounded === 0 || (Math.abs(rounded) >= 1e-3 && Math.abs(rounded) < 1e6);
  return isPlain ? String(rounded) : rounded.toExponential();
}

function addControl(label, tag, properties) {
  const row = add(byId("controls"), "div", { className: "control" });
  const id = `control-${byId("controls").children.length}`;
  add(row, "label", { textContent: label, htmlFor: id });
  return add(row, tag, { id, ...properties });
}

// A slider with a box for typing the value. `onChange` gets each new value, and the result shows one.
function addSlider({ label, low, high, is_log: isLog, is_open: isOpen }, onChange) {
  const box = addControl(label, "input", { type: "number", step: "any" });
  const slider = add(box.parentNode, "input", { type: "range", min: 0, max: SLIDER_STEPS, ariaLabel: label });
  const [scale, unscale] = isLog ? [Math.log, Math.exp] : [Number, Number];
  const clamped = (value) => Math.min(high, Math.max(low, value));
  const digits = 4 + Math.ceil(Math.log10(Math.max(Math.abs(low), Math.abs(high)) / (high - low)));
  let current = low;
  function show(value) {
    current = value;
    box.value = formatted(value, 12);
    slider.value = (SLIDER_STEPS * (scale(value) - scale(low))) / (scale(high) - scale(low));
  }
  function change(value) {
    show(value);
    onChange(value);
  }
  slider.oninput = () => {
    const value = unscale(scale(low) + (slider.value / SLIDER_STEPS) * (scale(high) - scale(low)));
    change(Math.abs(value) < 1e-9 * (high - low) && !isLog ? 0 : clamped(Number(value.toPrecision(digits))));
  };
  box.onchange = () => {
    const value = Number.isFinite(box.valueAsNumber) ? box.valueAsNumber : current;
    change(isOpen ? value : clamped(value));
  };
  return show;
}

function addChoice(label, names, onChange) {
  const menu = addControl(label, "select", { onchange: () => onChange(menu.selectedIndex) });
  for (const name of names) add(menu, "option", { textContent: name });
}

class Page {
  constructor(content, buffer) {
    this.content = content;
    this.arrayOf = ([type, start, length]) => new ARRAY_TYPES[type](buffer, start, length);
    this.inputs = new Map(content.sliders.map(({ name, value }) => [name, value]));
    this.inputs.set(content.shapes.input, 0);
    this.plot = byId("plot");
    const { dimension } = content;
    this.axes = [0, 1, 2].slice(0, dimension).map((axis) => columnOf(this.arrayOf(content.points), dimension, axis));
    const [simplices, outline] = [content.simplices, content.outline].map(this.arrayOf);
    this.view = [curveView, meshView, solidView][dimension - 1](this.plot, this.axes, simplices, outline, content.shows_cells);
    this.layout = { showlegend: false, uirevision: 1, margin: { t: 40 }, font: { size: 13 }, ...this.view.layout };
    this.spotNumber = 0;
    this.hasSpot = false;
    this.shownComponent = content.has_length ? -1 : 0; // −1 stands for the length of all components
  }

  // Repeats a comparison with Python, which a damaged file or a faulty browser would fail.
  testItself() {
    const { inputs, expected } = this.content.test;
    const results = evaluateFormula(this.content.steps, this.arrayOf, new Map(Object.entries(inputs)));
    for (const [name, [value, tolerance]] of Object.entries(expected)) {
      if (!(Math.abs(results.get(name)[0] - value) <= tolerance)) throw new Error(`${name} differs from Python's`);
    }
  }

  addControls() {
    const { sliders, shapes, components, has_length: hasLength, dimension } = this.content;
    this.slidersOfF = [];
    for (const slider of sliders) {
      const show = addSlider(slider, (value) => this.set(slider.name, value));
      show(slider.value);
      if (shapes.sliders.includes(slider.name)) this.slidersOfF.push({ ...slider, show });
    }
    if (shapes.names.length) {
      addChoice("shape of f", [...shapes.names, "a spot"], (number) => this.chooseShape(number));
      this.spotSliders = this.axes.map((values, axis) => {
        const [low, high] = extentOf(values);
        const show = addSlider({ label: `${"xyz"[axis]} of the spot`, low, high }, (value) => {
          this.wantedPlace[axis] = value;
          this.moveSpot(this.wantedPlace, axis);
        });
        return { show, row: Object.assign(byId("controls").lastChild, { hidden: true }) };
      });
      this.letSpotBeDragged();
    }
    if (components.length > 1) {
      addChoice("shown", [...(hasLength ? ["length of u"] : []), ...components], (number) => {
        this.shownComponent = number - hasLength;
        this.update();
      });
    }
    this.hint = dimension === 3 ? "Drag to turn the body, and scroll to zoom. " : "";
    if (shapes.names.length) this.hint += "f is a load spread over the body, and its slider sets its largest value. ";
    byId("hint").textContent = this.hint;
  }

  chooseShape(number) {
    const { shapes, places } = this.content;
    if (this.slidersOfF.every(({ name }) => this.inputs.get(name) === 0)) {
      const [{ name, high, show }] = this.slidersOfF; // Without a size, no shape would have an effect.
      show(high);
      this.set(name, high);
    }
    this.hasSpot = number === shapes.names.length;
    for (const { row } of this.spotSliders) row.hidden = !this.hasSpot;
    const ofSpot = `Drag the pink dot to move the spot, which has the radius ${shapes.radius}. It snaps to ${places.length} places. `;
    byId("hint").textContent = this.hint + (this.hasSpot ? ofSpot : "");
    if (this.hasSpot) this.moveSpot(places[this.spotNumber]);
    else this.set(shapes.input, number);
  }

  // Moves the spot to the nearest of its places. The slider of `busyAxis` is in the user's hand, and is left alone.
  moveSpot(point, busyAxis = -1) {
    const { shapes, places } = this.content;
    const distances = places.map((place) => distance(place, point));
    this.spotNumber = distances.indexOf(Math.min(...distances));
    const place = places[this.spotNumber];
    if (busyAxis < 0) {
      this.wantedPlace = [...place];
      this.spotSliders.forEach(({ show }, axis) => show(Number(place[axis].toPrecision(6))));
    }
    this.set(shapes.input, shapes.names.length + this.spotNumber);
  }

  // While the spot is dragged, a cover keeps the pointer from the plot, which would turn or zoom.
  letSpotBeDragged() {
    const cover = add(byId("stage"), "div", { hidden: true, style: "position: absolute; inset: 0; cursor: grabbing" });
    const reach = GRIP * Math.max(...this.axes.map(extentOf).map(([low, high]) => high - low));
    const grab = (event) => {
      const point = this.hasSpot && this.view.placeAt(event);
      if (!point || distance(point, this.content.places[this.spotNumber]) > reach) return;
      event.stopPropagation();
      event.preventDefault();
      cover.hidden = false;
      cover.setPointerCapture(event.pointerId);
    };
    this.plot.addEventListener("pointerdown", grab, { capture: true });
    cover.onpointermove = (event) => {
      const point = this.view.placeAt(event);
      if (point) this.moveSpot(point);
    };
    cover.onlostpointercapture = () => (cover.hidden = true);
  }

  // Many changes within one frame cause one update.
  set(name, value) {
    this.inputs.set(name, value);
    document.body.ariaBusy = "true";
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.update());
  }

  shownValues(u) {
    const count = this.content.components.length;
    if (this.shownComponent >= 0) return columnOf(u, count, this.shownComponent);
    return this.axes[0].map((_, node) => Math.hypot(...u.subarray(node * count, (node + 1) * count)));
  }

  async update() {
    const { steps, outputs, warnings, places } = this.content;
    const results = evaluateFormula(steps, this.arrayOf, this.inputs);
    const number = (name) => results.get(name)[0];
    const values = this.shownValues(results.get("u"));
    const [least, most] = extentOf(values);
    byId("results").replaceChildren();
    for (const name of outputs) {
      const value = number(`output_${name}`);
      const error = Math.max(number(`error_${name}`), 1e-6 * Math.abs(value)); // The page itself is no more exact.
      addResult(name, formatted(value, 7), `± ${formatted(error, 1)}`);
    }
    addResult("largest u shown", formatted(most, 6));
    addResult("smallest u shown", formatted(least, 6));
    addResult("estimated error of u", `${formatted(100 * number("estimated_error"), 2)} %`);
    showWarnings(new Set(warnings.filter((_, index) => number(`warning_${index}`) !== 0)));
    const traces = this.view.traces(values, this.hasSpot && places[this.spotNumber]);
    await Plotly.react(this.plot, traces, this.layout, { responsive: true, displaylogo: false, showSendToCloud: false });
    document.body.ariaBusy = "false";
  }
}

function distance(first, second) {
  return Math.hypot(...first.map((x, axis) => x - second[axis]));
}

function addResult(name, value, error = "") {
  const row = add(byId("results"), "tr");
  add(row, "th", { textContent: name });
  add(row, "td", { className: "value", textContent: value });
  add(row, "td", { className: "error", textContent: error });
}

function showWarnings(texts) {
  byId("warnings").replaceChildren();
  for (const text of texts) add(byId("warnings"), "p", { textContent: text });
}

async function openPage() {
  add(document.head, "script", { textContent: new TextDecoder().decode(await unpacked("plotly")) });
  const page = new Page(JSON.parse(byId("content").textContent), await unpacked("arrays"));
  page.testItself();
  page.addControls();
  await page.update();
  page.view.start?.();
}

openPage().catch((error) => {
  byId("results").replaceChildren();
  showWarnings([`This page cannot be used: ${error.message}. Open it in a current browser, or export it again.`]);
  throw error;
});
