// Traces and carpets over time, and dot plots of animals or scans.

function valueAxis(pen, [low, high], left, right, top, bottom, count) {
  const place = value => bottom - (value - low) / (high - low) * (bottom - top);
  for (const tick of ticks(low, high, count)) {
    line(pen, [[left, place(tick)], [right, place(tick)]], "#e3e7eb");
    write(pen, String(tick), left - 5, place(tick), { size: 11, align: "right" });
  }
  return place;
}

async function drawSeries(node, block) {
  const left = 56, right = 1150, traceHeight = 104, carpetHeight = 170;
  const height = traceHeight * block.traces.length + carpetHeight * block.carpets.length + 36;
  const [canvas, pen] = surface(1160, height), step = (right - left) / block.volumes;
  const across = volume => left + (volume + 0.5) * step;
  let top = 0;
  for (const trace of block.traces) {
    const lines = Object.entries(trace.lines);
    write(pen, trace.name, left, top + 12, { size: 13 });
    const place = valueAxis(pen, span(lines.flatMap(([, values]) => values)), left, right, top + 22, top + traceHeight - 4, 5);
    lines.forEach(([name, values], at) => {
      line(pen, values.flatMap((value, volume) => value === null ? [] : [[across(volume), place(value)]]), PALETTE[at], 1.2);
      if (lines.length > 1) write(pen, `— ${name.at(-1)}`, right - 120 + 42 * at, top + 12, { colour: PALETTE[at], size: 13 });
    });
    top += traceHeight;
  }
  pen.fillStyle = "#e69f0055";
  for (const volume of block.censored) pen.fillRect(left + volume * step, 20, step, top - 20);
  for (const carpet of block.carpets) {
    const [rows, columns] = carpet.shape, pixels = new ImageData(columns, rows);
    (await unpack(carpet.levels)).forEach((level, at) => pixels.data.set([level, level, level, 255], 4 * at));
    write(pen, carpet.name, left, top + 12, { size: 13 });
    pen.imageSmoothingEnabled = false;
    pen.drawImage(await createImageBitmap(pixels), left, top + 22, right - left, carpetHeight - 24);
    top += carpetHeight;
  }
  for (const tick of ticks(1, Math.max(block.volumes, 11), 10)) write(pen, String(tick), across(tick - 1), top + 9, { size: 11, align: "center" });
  write(pen, "Volume", (left + right) / 2, top + 26, { align: "center" });
  explain(canvas, x => {
    const volume = Math.floor((x - left) / step);
    if (volume < 0 || volume >= block.volumes) return "";
    const values = block.traces.map(trace => `${trace.name}: ${Object.values(trace.lines).map(one => format(one[volume], 2)).join(", ")}`);
    return [`Volume ${volume + 1}`, ...values].join("\n");
  });
  node.append(canvas);
}

// A dot for each of `names` in the column of its group. The indices in `marked` are named, and
// dots with the same entry in `joined` are linked.
function dotPlot({ name, values, names, groups, levels, marked = [], joined }, width, height) {
  const [canvas, pen] = surface(width, height), left = 58, bottom = height - 24;
  const column = (width - 6 - left) / levels.length, title = name.split(" – ");
  const place = valueAxis(pen, span(values), left, width - 6, 12 + 16 * title.length, bottom, 6);
  title.forEach((part, at) => write(pen, part, width / 2, 12 + 16 * at, { size: 13, align: "center", most: width - 8 }));
  const scatter = at => joined ? 0 : ((at * 0.618) % 1 - 0.5) * Math.min(0.5 * column, 70);
  const points = values.map((value, at) =>
    value === null ? [NaN, NaN] : [left + (levels.indexOf(groups[at]) + 0.5) * column + scatter(at), place(value)]);
  for (const animal of new Set(joined)) {
    line(pen, points.filter((point, at) => joined[at] === animal && values[at] !== null).sort((a, b) => a[0] - b[0]), "#8795a488");
  }
  levels.forEach((level, at) => {
    const own = values.filter((value, index) => value !== null && groups[index] === level), middle = left + (at + 0.5) * column;
    const mean = place(own.reduce((a, b) => a + b, 0) / own.length), half = Math.min(0.35 * column, 45);
    line(pen, [[middle - half, mean], [middle + half, mean]], INK, 1.5);
    write(pen, `${level} (${own.length})`.trim(), middle, bottom + 13, { align: "center", most: column - 4 });
  });
  points.forEach((point, at) => dot(pen, ...point, values.length > 100 ? 2 : 4, PALETTE[levels.indexOf(groups[at]) % PALETTE.length] + "cc"));
  let last = -Infinity;
  for (const at of marked.slice(0, 8).sort((a, b) => points[a][1] - points[b][1])) {
    const x = points[at][0], y = last = Math.max(points[at][1], last + 12), flipped = x > 0.6 * width;
    write(pen, names[at], x + (flipped ? -7 : 7), y, { size: 11, colour: "#a32b00", align: flipped ? "right" : "left", most: 0.4 * width });
  }
  explain(canvas, (x, y) => {
    const at = nearest(points, x, y, 12);
    return at >= 0 && `${names[at]}\n${format(values[at])}`;
  });
  return canvas;
}

function drawDots(node, block) {
  const controls = make("div", { className: "controls" }), panels = make("div", { className: "panels" });
  const choice = menu(controls, "Show", block.sets.map(set => set.name), show);
  function show() {
    const set = block.sets[choice.selectedIndex];
    panels.replaceChildren(...set.panels.map(panel => dotPlot({ ...set, ...panel }, 280, 200)));
  }
  node.append(controls, panels);
  show();
}

// A table of effects; the chosen row's animals are plotted beside it.
async function drawEffects(node, block) {
  for (const table of block.tables) table.values = await unpack(table.values);
  const controls = make("div", { className: "controls" }), list = make("div"), plot = make("div");
  node.append(controls, make("div", { className: "pair wide" }, list, plot));
  const choice = menu(controls, "Show", block.tables.map(table => table.name), change);
  choice.selectedIndex = block.first;
  const show = sortableTable(list, controls, pick);
  const painted = node.appendChild(make("div", { className: "painted" }));
  const paint = block.viewer && await drawSlices(painted, block.viewer);
  function pick(row) {
    const table = block.tables[choice.selectedIndex], count = table.names.length;
    const values = Array.from(table.values.subarray(row * count, (row + 1) * count), value => Number.isNaN(value) ? null : value);
    plot.replaceChildren(dotPlot({ ...table, name: table.rows[row][0], values }, 270, table.rows.length > 6 ? 380 : 200));
  }
  function change() {
    const table = block.tables[choice.selectedIndex];
    show(table);
    pick(0);
    painted.hidden = !table.layers;
    if (table.layers) paint(table.layers, table.atlas);
  }
  change();
}
