// Evaluates a model's formula for one sample. learning/export/steps.py defines the operations.

const ELEMENTWISE = {
  add: (a, b) => a + b,
  subtract: (a, b) => a - b,
  multiply: (a, b) => a * b,
  divide: (a, b) => a / b,
  negative: (a) => -a,
  minimum: Math.min,
  maximum: Math.max,
  less: (a, b) => a < b,
  less_equal: (a, b) => a <= b,
  greater: (a, b) => a > b,
  greater_equal: (a, b) => a >= b,
  not_equal: (a, b) => a !== b,
  logical_and: (a, b) => a !== 0 && b !== 0,
  logical_or: (a, b) => a !== 0 || b !== 0,
  logical_not: (a) => a === 0,
  where: (condition, a, b) => (condition !== 0 ? a : b),
};

// Each of these fills the result, which starts as zeros.
const OPERATIONS = {
  product(result, [values, matrix], block) {
    const columns = matrix.length / block;
    values.forEach((value, index) => {
      if (value === 0) return;
      const target = Math.floor(index / block) * columns;
      const row = (index % block) * columns;
      for (let column = 0; column < columns; column++) result[target + column] += value * matrix[row + column];
    });
  },
  take(result, [values, indices]) {
    indices.forEach((index, place) => (result[place] = values[index]));
  },
  rows(result, [table, indices]) {
    const width = result.length / indices.length;
    indices.forEach((row, place) => result.set(table.subarray(row * width, (row + 1) * width), place * width));
  },
  join(result, parts) {
    let start = 0;
    for (const part of parts) {
      result.set(part, start);
      start += part.length;
    }
  },
  sums(result, [values], block) {
    values.forEach((value, index) => (result[Math.floor(index / block)] += value));
  },
  largest(result, [values]) {
    result[0] = values.reduce((a, b) => Math.max(a, b));
  },
  least(result, [values]) {
    const left = Float64Array.from(values);
    for (let place = 0; place < result.length; place++) {
      result[place] = left.reduce((best, value, index) => (value < left[best] ? index : best), 0);
      left[result[place]] = Infinity;
    }
  },
  // x A = right, by Gaussian elimination with partial pivoting on the rows of [Aᵀ | right].
  solve(x, [matrix, right]) {
    const n = right.length;
    const rows = Array.from(right, (value, i) => {
      const row = new Float64Array(n + 1).fill(value);
      for (let j = 0; j < n; j++) row[j] = matrix[j * n + i];
      return row;
    });
    for (let k = 0; k < n; k++) {
      let best = k;
      for (let i = k + 1; i < n; i++) if (Math.abs(rows[i][k]) > Math.abs(rows[best][k])) best = i;
      [rows[k], rows[best]] = [rows[best], rows[k]];
      const pivotRow = rows[k];
      for (let i = k + 1; i < n; i++) {
        const row = rows[i];
        const factor = row[k] / pivotRow[k];
        for (let j = k + 1; j <= n; j++) row[j] -= factor * pivotRow[j];
      }
    }
    for (let k = n - 1; k >= 0; k--) {
      let rest = rows[k][n];
      for (let j = k + 1; j < n; j++) rest -= rows[k][j] * x[j];
      x[k] = rest / rows[k][k];
    }
  },
};

// The results by name, for a Map from the name of each input to its value. `arrayOf` finds a stored array.
function evaluateFormula(steps, arrayOf, inputs) {
  const values = [];
  for (const step of steps.list) {
    if (step.operation === "constant") {
      values.push(arrayOf(step.array));
      continue;
    }
    const result = new Float64Array(step.size);
    const operands = step.operands.map((number) => values[number]);
    if (step.operation === "input") {
      result[0] = inputs.get(step.name);
    } else if (step.operation in OPERATIONS) {
      OPERATIONS[step.operation](result, operands, step.block);
    } else {
      const apply = ELEMENTWISE[step.operation] ?? Math[step.operation];
      const [a, b = a, c = a] = operands;
      for (let i = 0; i < step.size; i++) result[i] = apply(a[i % a.length], b[i % b.length], c[i % c.length]);
    }
    values.push(result);
  }
  return new Map(Object.entries(steps.results).map(([name, number]) => [name, values[number]]));
}
