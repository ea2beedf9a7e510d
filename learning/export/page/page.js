// Builds the controls, and shows the results whenever one of them changes. Names are only ever set as text.

const ARRAY_TYPES = { float64: Float64Array, float32: Float32Array, int32: Int32Array };
const GRIP = 0.06; // The spot can be grabbed within this fraction of the longest side.
const ADDRESS_DELAY = 300; // in milliseconds; browsers limit how often the address may change
// by the first word of a shape's name
const SHAPE_MEANINGS = {
  like: "The shape is one of the random loads of the training, scaled to a peak of 1. Choose another for a known load.",
  uniform: "The shape is 1 everywhere.",
  rising: "The shape rises evenly from 0 to 1.",
  one: "The shape is one period of a sine, with the amplitude 1.",
};

async function unpacked(id) {
  const text = atob(byId(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).arrayBuffer();
}

const sentence = (phrase) => `${phrase[0].toUpperCase()}${phrase.slice(1)}.`;
const withoutMarkup = (text) => text.replace(/[&<>$]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const rangeText = (ends, unit) => `${ends.map((end) => formatted(end, 4)).join(" to ")} ${unit}`.trim();

class Page {
  constructor(content, buffer) {
    this.content = content;
    this.arrayOf = ([type, start, length]) => new ARRAY_TYPES[type](buffer, start, length);
    this.inputs = new Map(content.sliders.map(({ name, value }) => [name, value]));
    this.inputs.set(content.shapes.input, 0);
    this.plot = byId("plot");
    const { dimension } = content;
    this.axes = [0, 1, 2].slice(0, dimension).map((axis) => columnOf(this.arrayOf(content.points), dimension, axis));
    this.sides = this.axes.map(extentOf).map(([low, high]) => high - low);
    const [simplices, outline] = [content.simplices, content.outline].map(this.arrayOf);
    this.view = [curveView, meshView, solidView][dimension - 1](this.plot, this.axes, simplices, outline, content.shows_cells);
    this.layout = { showlegend: false, uirevision: 1, margin: { t: 40 }, font: { size: 13 }, ...this.view.layout };
    this.pictures = this.allPictures();
    this.sourceMarks = [];
    this.spotNumber = 0;
    this.hasSpot = false;
  }

  // Repeats a comparison with Python, which a damaged file or a faulty browser would fail.
  testItself() {
    const { inputs, expected } = this.content.test;
    const results = evaluateFormula(this.content.steps, this.arrayOf, new Map(Object.entries(inputs)));
    for (const [name, [value, tolerance]] of Object.entries(expected)) {
      if (!(Math.abs(results.get(name)[0] - value) <= tolerance)) throw new Error(`${name} differs from Python's`);
    }
  }

  // What can be drawn. Each has a label, a unit, and a function from the formula's results to the values at the nodes.
  allPictures() {
    const { components, has_length: hasLength, solution, pictures } = this.content;
    const count = components.length;
    const lengths = (u) => this.axes[0].map((_, node) => Math.hypot(...u.subarray(node * count, (node + 1) * count)));
    const ofU = components.map((name, number) => ({
      ...solution,
      label: solution.label + name,
      valuesOf: (results) => columnOf(results.get("u"), count, number),
    }));
    const length = { ...solution, label: `size of ${solution.label}`, valuesOf: (results) => lengths(results.get("u")) };
    const derivatives = pictures.map((each, number) => ({
      ...each,
      isDerivative: true,
      valuesOf: (results) => results.get(`picture_${number}`),
    }));
    return [...(hasLength ? [length] : []), ...ofU, ...derivatives];
  }

  addControls() {
    const { sliders, shapes, dimension, checks_beyond_ranges: checks } = this.content;
    this.sliders = new Map();
    for (const slider of sliders) {
      const { name, label, unit, meaning, low, high, trained, point } = slider;
      const tag = point ? `S${this.sourceMarks.length + 1}` : "";
      if (point) this.sourceMarks.push({ tag, point });
      const beyond = checks ? "Beyond that, an answer is shown only if it still fits the equation within 1 %." : "";
      const usual = `The slider runs from ${rangeText([low, high], unit)}, but you may type other values.`;
      const range = trained ? `Trained for ${rangeText(trained, unit)}${slider.is_log ? ", on a log scale" : ""}. ${beyond}` : usual;
      const ofShape = shapes.sliders.includes(name) ? " This number multiplies its shape." : "";
      const texts = { label, unit, tag, note: `${sentence(meaning)}${ofShape} ${range}` };
      this.sliders.set(name, addSlider(byId("controls"), texts, slider, (value) => this.set(name, value)));
      this.sliders.get(name).show(slider.value);
    }
    if (shapes.names.length) this.addControlsOfShape();
    const names = this.pictures.map(({ label, unit }) => (unit ? `${label}, ${unit}` : label));
    const hint = dimension === 3 ? "Drag to turn the body. The tags show through it." : "";
    this.shown = addChoice(byId("shown"), { label: "The picture shows", note: hint }, names, () => this.changed()).menu;
  }

  addControlsOfShape() {
    const names = [...this.content.shapes.names, "a spot"];
    this.shape = addChoice(byId("controls"), { label: "shape of f" }, names, (number) => this.chooseShape(number));
    this.spotSliders = this.axes.map((values, axis) => {
      const [low, high] = extentOf(values);
      const texts = { label: `${"xyz"[axis]} of the spot`, note: "The box shows the nearest place that the spot can take." };
      const slider = addSlider(byId("controls"), texts, { low, high }, (value) => {
        if (Number.isNaN(value)) return;
        this.wantedPlace[axis] = value;
        this.moveSpot(this.wantedPlace, axis);
      });
      slider.row.hidden = true;
      return slider;
    });
    this.letSpotBeDragged();
  }

  chooseShape(number) {
    const { shapes, places } = this.content;
    this.hasSpot = number === shapes.names.length;
    for (const { row } of this.spotSliders) row.hidden = !this.hasSpot;
    if (this.hasSpot) this.moveSpot(places[this.spotNumber]);
    else this.set(shapes.input, number);
  }

  // Moves the spot to the nearest of its places. While the user sets one axis, the sliders keep the place that is wanted.
  moveSpot(point, busyAxis = -1) {
    const { shapes, places } = this.content;
    const distances = places.map((place) => distance(place, point));
    this.spotNumber = distances.indexOf(Math.min(...distances));
    const place = places[this.spotNumber].map((x) => Number(x.toPrecision(6)));
    if (busyAxis < 0) this.wantedPlace = [...place];
    this.spotSliders.forEach(({ show, showInBox }, axis) => (busyAxis < 0 ? show : showInBox)(place[axis]));
    this.set(shapes.input, shapes.names.length + this.spotNumber);
  }

  // While the spot is dragged, a cover keeps the pointer from the plot, which would turn or zoom.
  letSpotBeDragged() {
    const cover = add(byId("stage"), "div", { hidden: true, style: "position: absolute; inset: 0; cursor: grabbing" });
    const reach = GRIP * Math.max(...this.sides);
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

  set(name, value) {
    this.inputs.set(name, value);
    this.changed();
  }

  // Many changes within one frame cause one update.
  changed() {
    document.body.ariaBusy = "true";
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.update());
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.writeAddress(), ADDRESS_DELAY);
  }

  writeAddress() {
    const numbers = [...this.inputs].filter(([, value]) => !Number.isNaN(value));
    history.replaceState(null, "", `#${new URLSearchParams([...numbers, ["shown", this.shown.selectedIndex]])}`);
  }

  // Takes the settings in the address. Anything there that is no setting of this page is left out.
  readAddress() {
    const { shapes, places } = this.content;
    for (const [name, text] of new URLSearchParams(location.hash.slice(1))) {
      const value = text.trim() ? Number(text) : NaN;
      const isIndexBelow = (count) => Number.isInteger(value) && value >= 0 && value < count;
      if (this.sliders.has(name) && Number.isFinite(value)) {
        this.sliders.get(name).show(value);
        this.set(name, value);
      } else if (name === shapes.input && isIndexBelow(shapes.names.length + places.length)) {
        this.spotNumber = Math.max(0, value - shapes.names.length);
        this.shape.menu.selectedIndex = Math.min(value, shapes.names.length);
        this.chooseShape(this.shape.menu.selectedIndex);
      } else if (name === "shown" && isIndexBelow(this.pictures.length)) {
        this.shown.selectedIndex = value;
        this.changed();
      }
    }
  }

  // Why there is no answer for the present inputs, in the cases in which Python refuses one. Otherwise it is empty.
  refusal(results) {
    const findings = [];
    for (const { name, label, unit, trained, allowed, is_log: isLog } of this.content.sliders) {
      const value = this.inputs.get(name);
      if (Number.isNaN(value)) return `The box of ${label} holds no clear number.`;
      if (isLog && value <= 0) return `${label} must be positive.`;
      const slack = trained ? 1e-6 * (trained[1] - trained[0]) : 0;
      if (trained && (value < trained[0] - slack || value > trained[1] + slack)) {
        const finding = `${label} = ${formatted(value, 12)} is outside the trained range, ${rangeText(trained, unit)}.`;
        if (allowed && (value < allowed[0] || value > allowed[1])) return `${finding} There the problem is not well posed.`;
        findings.push(finding);
      }
    }
    if (findings.length && !results.get("is_confirmed")?.[0]) return `${findings.join(" ")} ${this.content.refusal}`;
    return results.get("u").every(Number.isFinite) ? "" : "These inputs are too large to compute with.";
  }

  async update() {
    const results = evaluateFormula(this.content.steps, this.arrayOf, this.inputs);
    const refusal = this.refusal(results);
    document.body.classList.toggle("refused", Boolean(refusal));
    byId("results").replaceChildren();
    this.explainShape();
    if (refusal) {
      showWarnings([refusal]);
      add(byId("results"), "p", { className: "fault", textContent: `There are none. ${refusal}` });
    } else {
      showWarnings(new Set(this.content.warnings.filter((_, index) => results.get(`warning_${index}`)[0] !== 0)));
      await this.show(results);
    }
    document.body.ariaBusy = "false";
  }

  explainShape() {
    if (!this.shape) return;
    const { shapes } = this.content;
    const isOff = shapes.sliders.every((name) => this.inputs.get(name) === 0);
    const ofSpot = `The shape falls from 1 at the pink dot to 0 at the radius ${shapes.radius}. Drag the dot to move it.`;
    const meaning = this.hasSpot ? ofSpot : SHAPE_MEANINGS[this.shape.menu.value.split(" ")[0]];
    this.shape.note.textContent = isOff ? `${meaning} While f is 0, this has no effect.` : meaning;
  }

  // Lists the results, and draws the picture with its marks.
  async show(results) {
    const picture = this.pictures[this.shown.selectedIndex];
    const isEven = this.isEven(results.get("u"));
    const found = picture.valuesOf(results);
    // What is left of an even u is round-off, which would be drawn as hot spots.
    const values = isEven ? found.map(() => (picture.isDerivative ? 0 : Number(found[0].toPrecision(6)))) : found;
    const marks = [...this.sourceMarks, ...this.listOutputs(results, isEven)];
    const [least, most] = extentOf(values);
    for (const [tag, label, value] of [["max", "largest in the picture", most], ["min", "smallest in the picture", least]]) {
      const point = this.axes.map((axis) => axis[values.indexOf(value)]);
      const note = isEven ? "It is the same everywhere." : `It lies near ${this.placeText(point)}.`;
      addResult({ label, tag: isEven ? "" : tag, unit: picture.unit, note }, formatted(value, 6));
      if (!isEven) marks.push({ tag, point });
    }
    const note = "The error of the whole solution, relative to the change that the inputs cause.";
    if (!isEven) addResult({ label: "estimated error", unit: "%", note }, formatted(100 * results.get("estimated_error")[0], 2));
    this.layout.title = { text: withoutMarkup(this.shown.value), font: { size: 14 }, x: 0.02 };
    const traces = this.view.traces(values, this.hasSpot && this.content.places[this.spotNumber], marks, this.layout);
    await Plotly.react(this.plot, traces, this.layout, { responsive: true, displaylogo: false, showSendToCloud: false });
  }

  // Each coordinate is rounded to about a thousandth of the domain's side.
  placeText(point) {
    const steps = this.sides.map((side) => 10 ** Math.round(Math.log10(side) - 3));
    return `(${steps.map((step, axis) => formatted(step * Math.round(point[axis] / step), 10)).join(", ")})`;
  }

  isEven(u) {
    const count = this.content.components.length;
    const extents = this.content.components.map((_, number) => extentOf(columnOf(u, count, number)));
    return extents.every(([least, most]) => most - least <= this.content.round_off * Math.max(-least, most));
  }

  // Returns their marks. That of a maximum or a minimum follows it.
  listOutputs(results, isEven) {
    const marks = [];
    for (const { name, label, unit, meaning, point: fixed } of this.content.outputs) {
      const value = results.get(`output_${name}`)[0];
      const error = Math.max(results.get(`error_${name}`)[0], 1e-6 * Math.abs(value)); // The page is no more exact.
      const moving = isEven ? undefined : results.get(`place_${name}`);
      const point = moving ?? fixed;
      const tag = point ? `R${marks.length + 1}` : "";
      if (point) marks.push({ tag, point });
      const note = sentence(meaning) + (moving ? ` It lies near ${this.placeText(moving)}.` : "");
      const shownValue = isEven && Math.abs(value) < error ? 0 : value;
      addResult({ label, unit, tag, note }, formatted(shownValue, 7), `± ${formatted(error, 1)}`);
    }
    return marks;
  }
}

function distance(first, second) {
  return Math.hypot(...first.map((x, axis) => x - second[axis]));
}

function addResult({ unit, ...texts }, value, error = "") {
  addControl(byId("results"), { ...texts, unit: `${error} ${unit}`.trim() }, "output", { className: "value", value });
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
  window.onhashchange = () => page.readAddress();
  page.readAddress();
}

openPage().catch((error) => {
  byId("results").replaceChildren();
  showWarnings([`This page cannot be used: ${error.message}. Open it in a current browser, or export it again.`]);
  throw error;
});
