// Draws u with plotly.js: as a curve, a coloured mesh, or the surface of a solid. Plotly reads text as markup, so a
// name of the user's must be escaped for it.
//
// Each view has a `layout`, and `placeAt(event)`, which is the point under the pointer. Its `traces(values, spot, marks,
// layout)` also puts the marks, each with a tag and a point, into the layout that is drawn.

const SPOT_STYLE = { color: "#ff4fa3", size: 18, line: { color: "white", width: 2 } };
const COLOUR_BAR = { thickness: 16, exponentformat: "e" };
const MOST_DRAWN_CELLS = 6000;
const PIXELS = 250000;
const MARGINS = { width: 170, height: 120 }; // about what the labels and the colour bar take, in pixels
const SHORTEST_BAR = 160;

const axisLayout = (name) => ({ title: { text: name }, exponentformat: "e", zeroline: false });
const extentOf = (values) => [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
const columnOf = (flat, width, column) => flat.filter((_, index) => index % width === column);

// Marks may share a point, so their tags stand in turn on different sides of it.
function tagsOf(marks, coordinatesOf) {
  return marks.map(({ tag, point }, number) => {
    const angle = 0.8 + 2.4 * number;
    const offset = { ax: 34 * Math.cos(angle), ay: -34 * Math.sin(angle) };
    const style = { bgcolor: "#1d2329", font: { color: "white", size: 12 }, arrowcolor: "#d55e00", arrowhead: 6, arrowwidth: 1.5 };
    return { text: tag, ...coordinatesOf(point), ...offset, ...style };
  });
}

// The colour scale with its ends. Values of both signs get one in which 0 is pale. That of an even field spans a range
// around its value, as plotly's own choice could be far from it.
function coloursOf(values) {
  const [least, most] = extentOf(values);
  const size = Math.max(-least, most);
  if (Math.min(-least, most) > 0.05 * size) return ["RdBu", -size, size];
  const margin = least === most ? 0.01 * size || 1 : 0;
  return ["Viridis", least - margin, most + margin];
}

function spotTrace(spot) {
  const [x, y] = [0, 1].map((axis) => (spot ? [spot[axis]] : []));
  return { x, y, mode: "markers", marker: SPOT_STYLE, hoverinfo: "none", cliponaxis: false };
}

// The coordinates under the pointer in a flat plot.
function flatPlaceAt(plot, event) {
  const frame = plot.querySelector(".nsewdrag").getBoundingClientRect();
  const along = ([low, high], fraction) => low + fraction * (high - low);
  return [
    along(plot.layout.xaxis.range, (event.clientX - frame.left) / frame.width),
    along(plot.layout.yaxis.range, (frame.bottom - event.clientY) / frame.height),
  ];
}

function curveView(plot, [x]) {
  const order = Array.from(x.keys()).sort((a, b) => x[a] - x[b]);
  return {
    layout: { xaxis: axisLayout("x"), yaxis: axisLayout("") },
    traces(values, spot, marks, layout) {
      const nearest = (place) => order.reduce((a, b) => (Math.abs(x[a] - place) <= Math.abs(x[b] - place) ? a : b));
      layout.annotations = tagsOf(marks, ([place]) => ({ x: place, y: values[nearest(place)] }));
      const curve = { x: order.map((i) => x[i]), y: order.map((i) => values[i]), line: { color: "#0072b2", width: 3 } };
      return [{ ...curve, mode: "lines", name: "" }, spotTrace(spot && [spot[0], values[x.indexOf(spot[0])]])];
    },
    placeAt: (event) => flatPlaceAt(plot, event).slice(0, 1),
  };
}

// For each pixel inside the mesh: its row and column, the corners of its triangle, and their weights.
function rasterise(x, y, triangles, xPixels, yPixels) {
  const pixels = [];
  const covered = (values, centres) => {
    const step = centres[1] - centres[0];
    const [low, high] = extentOf(values).map((end) => (end - centres[0]) / step);
    return [Math.max(0, Math.ceil(low)), Math.min(centres.length - 1, Math.floor(high))];
  };
  for (let start = 0; start < triangles.length; start += 3) {
    const [a, b, c] = triangles.subarray(start, start + 3);
    const area = (x[b] - x[a]) * (y[c] - y[a]) - (x[c] - x[a]) * (y[b] - y[a]);
    const [firstColumn, lastColumn] = covered([x[a], x[b], x[c]], xPixels);
    const [firstRow, lastRow] = covered([y[a], y[b], y[c]], yPixels);
    for (let row = firstRow; row <= lastRow; row++) {
      for (let column = firstColumn; column <= lastColumn; column++) {
        const [dx, dy] = [xPixels[column] - x[a], yPixels[row] - y[a]];
        const ofB = (dx * (y[c] - y[a]) - dy * (x[c] - x[a])) / area;
        const ofC = (dy * (x[b] - x[a]) - dx * (y[b] - y[a])) / area;
        if (Math.min(ofB, ofC, 1 - ofB - ofC) > -1e-9) pixels.push({ row, column, a, b, c, ofB, ofC });
      }
    }
  }
  return pixels;
}

// One trace with a closed line around each row of `width` corners.
function linesTrace(x, y, corners, width, line) {
  const path = [];
  for (let start = 0; start < corners.length; start += width) {
    path.push(...corners.subarray(start, start + width), corners[start], null);
  }
  const [xs, ys] = [x, y].map((values) => path.map((node) => (node === null ? null : values[node])));
  return { x: xs, y: ys, mode: "lines", line, hoverinfo: "skip" };
}

function meshView(plot, [x, y], triangles, outline, showsCells) {
  const extents = [x, y].map(extentOf);
  const ratio = (extents[0][1] - extents[0][0]) / (extents[1][1] - extents[1][0]);
  const isToScale = ratio > 1 / 20 && ratio < 20;
  const counts = [ratio, 1 / ratio].map((each) => Math.round(Math.sqrt(PIXELS * (isToScale ? each : 1))));
  const [xPixels, yPixels] = extents.map(([low, high], axis) =>
    Array.from({ length: counts[axis] }, (_, index) => low + ((index + 0.5) * (high - low)) / counts[axis]),
  );
  const pixels = rasterise(x, y, triangles, xPixels, yPixels);
  const cells = showsCells && triangles.length < 3 * MOST_DRAWN_CELLS ? triangles : triangles.subarray(0, 0);
  const lines = [
    linesTrace(x, y, cells, 3, { color: "rgba(255, 255, 255, 0.25)", width: 0.5 }),
    linesTrace(x, y, outline, 2, { color: "#1d2329", width: 1.5 }),
  ];
  const plain = { showgrid: false, constrain: "domain" };
  // A flat domain fills only a part of the plot's height, and its colour bar should be no taller.
  const barLength = () => {
    const height = isToScale ? (plot.clientWidth - MARGINS.width) / ratio : Infinity;
    return Math.min(1, Math.max(height, SHORTEST_BAR) / (plot.clientHeight - MARGINS.height));
  };
  return {
    layout: {
      xaxis: { ...axisLayout("x"), ...plain },
      yaxis: { ...axisLayout("y"), ...plain, scaleanchor: isToScale && "x" },
    },
    traces(values, spot, marks, layout) {
      layout.annotations = tagsOf(marks, (point) => ({ x: point[0], y: point[1] }));
      const [colorscale, zmin, zmax] = coloursOf(values);
      const z = yPixels.map(() => new Float64Array(xPixels.length).fill(NaN));
      for (const { row, column, a, b, c, ofB, ofC } of pixels) {
        z[row][column] = values[a] + ofB * (values[b] - values[a]) + ofC * (values[c] - values[a]);
      }
      const image = { type: "heatmap", x: xPixels, y: yPixels, z, zmin, zmax, zsmooth: "fast", hoverongaps: false, colorscale };
      image.colorbar = { ...COLOUR_BAR, len: barLength() };
      return [{ ...image, hovertemplate: "%{z:.6g}<extra></extra>" }, ...lines, spotTrace(spot)];
    },
    placeAt: (event) => flatPlaceAt(plot, event),
  };
}

function solidView(plot, [x, y, z], triangles) {
  const [i, j, k] = [0, 1, 2].map((corner) => columnOf(triangles, 3, corner));
  const sides = [x, y, z].map(extentOf).map(([low, high]) => high - low);
  const [xRatio, yRatio, zRatio] = sides.map((side) => Math.max(side / Math.max(...sides), 0.02));
  const lighting = { ambient: 0.65, diffuse: 0.5, specular: 0, facenormalsepsilon: 0, vertexnormalsepsilon: 0 };
  const [xaxis, yaxis, zaxis] = ["x", "y", "z"].map((name) => ({ ...axisLayout(name), nticks: 5, showspikes: false }));
  const away = Math.max(1, (1.2 * plot.clientHeight) / plot.clientWidth); // A narrow screen needs more distance.
  const camera = { eye: { x: 1.25 * away, y: -1.6 * away, z: 0.9 * away } };
  let hovered = null;
  return {
    layout: {
      margin: { l: 0, r: 0, t: 30, b: 10 },
      scene: { xaxis, yaxis, zaxis, aspectratio: { x: xRatio, y: yRatio, z: zRatio }, camera },
    },
    traces(values, spot, marks, layout) {
      const [colorscale, cmin, cmax] = coloursOf(values);
      const surface = { type: "mesh3d", x, y, z, i, j, k, intensity: values, cmin, cmax, flatshading: true, lighting, colorscale };
      surface.colorbar = { ...COLOUR_BAR, len: 0.85 };
      // At first, the body is seen from below if its largest value lies there.
      const [bottom, top] = extentOf(z);
      if (!plot.data && z[values.indexOf(extentOf(values)[1])] < bottom + 0.2 * (top - bottom)) camera.eye.z *= -0.7;
      // An annotation stays in front of the surface, where a marker would sink into it.
      const dot = { text: "●", showarrow: false, font: { size: 30, color: SPOT_STYLE.color } };
      const coordinatesOf = (point) => ({ x: point[0], y: point[1], z: point[2] });
      layout.scene.annotations = [...(spot ? [{ ...coordinatesOf(spot), ...dot }] : []), ...tagsOf(marks, coordinatesOf)];
      return [{ ...surface, hovertemplate: "%{intensity:.6g}<extra></extra>" }];
    },
    start() {
      plot.on("plotly_hover", ({ points: [point] }) => (hovered = [point.x, point.y, point.z]));
      plot.on("plotly_unhover", () => (hovered = null));
    },
    // Plotly finds the point on the surface only while no button is pressed, so it is told of a plain move.
    placeAt({ clientX, clientY }) {
      plot.querySelector("canvas")?.dispatchEvent(new MouseEvent("mousemove", { clientX, clientY, bubbles: true }));
      return hovered;
    },
  };
}
