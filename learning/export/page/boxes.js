// The controls: a slider with a box for typing its value, and a menu. Names are only ever set as text.

const SLIDER_STEPS = 1000;
const STEPS_PER_KEY = 10;
const HAS_DECIMAL_COMMA = (1.5).toLocaleString().includes(",");
const byId = (id) => document.getElementById(id);
let controlCount = 0;

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function formatted(value, digits) {
  const rounded = Number(value.toPrecision(digits));
  const isPlain = rounded === 0 || (Math.abs(rounded) >= 1e-3 && Math.abs(rounded) < 1e6);
  return isPlain ? String(rounded) : rounded.toExponential();
}

// The number that a person means by a text, with a decimal point or comma, or as a fraction. It throws if that is unclear.
function typedNumber(text) {
  const parts = text.replaceAll("−", "-").split("/").map((part) => part.trim());
  const numbers = parts.map((part) => {
    const [, whole, mark, rest] = part.match(/^([-+]?[1-9]\d{0,2})([.,])(\d{3})$/) ?? [];
    if (mark === "," || (mark && HAS_DECIMAL_COMMA)) {
      const decimal = rest.endsWith("0") ? Number(`${whole}.${rest}`) : `${whole}.${rest}0`; // Neither is unclear again.
      throw new Error(`${part} could mean ${decimal} or ${whole}${rest}. Type one of these.`);
    }
    return /^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/i.test(part) ? Number(part.replace(",", ".")) : NaN;
  });
  const value = numbers[0] / (numbers[1] ?? 1);
  if (numbers.length > 2 || !Number.isFinite(value)) throw new Error("Type one number, such as 12.5, 1/2 or 3e-4.");
  return value;
}

// A row with a label, a control, its unit and a note. A `tag` links it to a mark in the picture.
function addControl(parent, { label, unit = "", note = "", tag = "" }, element, properties) {
  const row = add(parent, "div", { className: "row" });
  const id = `control-${controlCount++}`;
  const name = add(row, "div");
  if (tag) add(name, "span", { className: "tag", textContent: tag });
  add(name, "label", { textContent: label, htmlFor: id });
  const control = add(row, element, { id, ...properties });
  add(row, "span", { className: "unit", textContent: unit });
  return { row, control, note: add(row, "p", { className: "note", textContent: note }) };
}

// `onChange` gets each new value, or NaN while the box holds no number. The result can `show` a value.
function addSlider(parent, texts, { low, high, is_log: isLog }, onChange) {
  const { row, control: box, note } = addControl(parent, texts, "input", { type: "text", autocomplete: "off" });
  const slider = add(row, "input", { type: "range", min: 0, max: SLIDER_STEPS, ariaLabel: texts.label });
  const fault = add(row, "p", { className: "fault", role: "alert" });
  row.append(note);
  const [scale, unscale] = isLog ? [Math.log, Math.exp] : [Number, Number];
  const digits = 4 + Math.ceil(Math.log10(Math.max(Math.abs(low), Math.abs(high)) / (high - low)));

  function showInBox(value, message = "") {
    if (!message) box.value = formatted(value, 12);
    box.ariaInvalid = Boolean(message);
    fault.textContent = message;
  }
  function show(value) {
    showInBox(value);
    slider.value = (SLIDER_STEPS * (scale(Math.max(value, low)) - scale(low))) / (scale(high) - scale(low));
  }
  slider.oninput = () => {
    const exact = unscale(scale(low) + (slider.value / SLIDER_STEPS) * (scale(high) - scale(low)));
    const isZero = Math.abs(exact) < 1e-9 * (high - low) && !isLog;
    const value = isZero ? 0 : Math.min(high, Math.max(low, Number(exact.toPrecision(digits))));
    showInBox(value);
    onChange(value);
  };
  box.onchange = () => {
    let value = NaN;
    try {
      value = typedNumber(box.value);
      show(value);
    } catch (error) {
      showInBox(value, error.message);
    }
    onChange(value);
  };
  box.onkeydown = (event) => {
    const direction = { ArrowUp: 1, ArrowDown: -1 }[event.key];
    if (!direction) return;
    event.preventDefault();
    slider.stepUp(direction * STEPS_PER_KEY);
    slider.oninput();
  };
  return { row, slider, show, showInBox };
}

function addChoice(parent, texts, names, onChange) {
  const { control: menu, note } = addControl(parent, texts, "select", { onchange: () => onChange(menu.selectedIndex) });
  for (const name of names) add(menu, "option", { textContent: name });
  return { menu, note };
}
