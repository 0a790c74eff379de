// One large slice to step through, beside a sheet of all of them.

const ATLAS_COLOUR = "#f0e442";
const END_NAMES = { L: "left", R: "right", A: "nose", P: "tail", S: "top", I: "base" };

function widestLesion({ outlines, shape: [count, rows, columns] }) {
  const sizes = new Array(count).fill(0);
  outlines.find(outline => outline.name === "lesion")?.labels.forEach((inside, at) => { sizes[Math.floor(at / (rows * columns))] += inside; });
  return Math.max(...sizes) ? sizes.indexOf(Math.max(...sizes)) : null;
}

// Returns a function that paints other layers on one of the atlases.
async function drawSlices(node, block) {
  const [count, rows, columns] = block.shape, area = rows * columns;
  for (const item of [...block.atlases, ...block.outlines]) item.labels = await unpack(item.labels);
  for (const layer of block.layers) {
    if (layer.levels) layer.levels = await unpack(layer.levels);
    if (layer.pictures) layer.pictures = await Promise.all(layer.pictures.map(src =>
      new Promise((loaded, failed) => { const image = make("img", { onload: () => loaded(image), onerror: failed, src }); })));
  }
  const width = 580, height = Math.round(width * rows * block.zooms[1] / (columns * block.zooms[2]));
  const controls = make("div", { className: "controls" }), bar = make("div", { className: "bar" });
  const layerMenu = menu(controls, "Show", block.layers.map(layer => layer.name), drawAll);
  layerMenu.selectedIndex = Math.min(block.first || 0, block.layers.length - 1);
  const atlasMenu = menu(controls, "Regions", block.atlases.map(atlas => atlas.name), drawAll);
  const lines = [...block.atlases.slice(0, 1).map(() => ({ name: "atlas", colour: ATLAS_COLOUR, off: block.first })), ...block.outlines];
  const boxes = lines.map(({ name, colour, off }) => {
    const box = make("input", { type: "checkbox", checked: !off, onchange: drawAll });
    const swatch = make("span", { className: "swatch" });
    swatch.style.background = colour;
    controls.append(make("label", {}, box, swatch, name));
    return box;
  });
  const slider = make("input", { type: "range", min: 0, max: count - 1, value: block.slice ?? widestLesion(block) ?? count >> 1, oninput: drawLarge });
  controls.append(make("label", {}, `Slice: ${END_NAMES[block.ends[0][0]]}`, slider, END_NAMES[block.ends[0][1]]), bar);

  const [large, largePen] = surface(width, height, { tabIndex: 0 });
  const across = Math.max(Math.ceil(Math.sqrt(count)), 2), small = Math.round(width / across);
  const sheet = make("div", { className: "sheet" });
  sheet.style.gridTemplateColumns = `repeat(${across}, 1fr)`;
  const thumbnails = Array.from({ length: count }, (_, slice) =>
    surface(small, Math.round(small * height / width), { onclick: () => go(slice) }));
  sheet.append(...thumbnails.map(([canvas]) => canvas));
  node.append(controls, make("div", { className: "viewer" }, large, sheet));
  const scratch = make("canvas", { width: columns, height: rows });

  const layer = () => block.layers[layerMenu.selectedIndex], atlas = () => block.atlases[atlasMenu.selectedIndex];

  // Layers hold a level for each voxel, or a value for each region.
  function valueAt(shown, voxel) {
    if (shown.regions) return shown.regions[atlas().labels[voxel] - 1] ?? null;
    return shown.levels?.[voxel] ? shown.low + (shown.levels[voxel] - 1) * shown.step : null;
  }

  function contour(pen, labels, slice, scaleX, scaleY, colour, thickness) {
    pen.beginPath();
    for (let y = 0, at = slice * area; y < rows; y++) {
      for (let x = 0; x < columns; x++, at++) {
        if (x && labels[at] !== labels[at - 1]) { pen.moveTo(x * scaleX, y * scaleY); pen.lineTo(x * scaleX, (y + 1) * scaleY); }
        if (y && labels[at] !== labels[at - columns]) { pen.moveTo(x * scaleX, y * scaleY); pen.lineTo((x + 1) * scaleX, y * scaleY); }
      }
    }
    Object.assign(pen, { strokeStyle: colour, lineWidth: thickness, lineCap: "square" });
    pen.stroke();
  }

  function paint(pen, slice, thickness) {
    const w = pen.canvas.width / 2, h = pen.canvas.height / 2, shown = layer();
    pen.imageSmoothingEnabled = true;
    pen.drawImage((shown.pictures || block.layers[0].pictures)[slice], 0, 0, w, h);
    if (!shown.pictures) {
      const pixels = new ImageData(columns, rows);
      for (let at = 0; at < area; at++) {
        const value = valueAt(shown, slice * area + at);
        if (value !== null) pixels.data.set([...colourOf(shown, value), 255], 4 * at);
      }
      scratch.getContext("2d").putImageData(pixels, 0, 0);
      pen.imageSmoothingEnabled = false;
      pen.drawImage(scratch, 0, 0, w, h);
    }
    if (boxes[0]?.checked) contour(pen, atlas().labels, slice, w / columns, h / rows, ATLAS_COLOUR + "bb", 0.8 * thickness);
    block.outlines.forEach((outline, at) => {
      if (boxes[at + 1].checked) contour(pen, outline.labels, slice, w / columns, h / rows, outline.colour, 1.6 * thickness);
    });
  }

  function drawLarge() {
    const slice = Number(slider.value), white = { colour: "#fff", size: 18 };
    paint(largePen, slice, 1);
    largePen.save();
    Object.assign(largePen, { shadowColor: "#000", shadowBlur: 6 });
    const marks = [...block.ends[2]].map(end => "LR".includes(end) ? end : END_NAMES[end]);
    write(largePen, marks[0], 6, height / 2, white);
    write(largePen, marks[1], width - 6, height / 2, { ...white, align: "right" });
    write(largePen, END_NAMES[block.ends[1][0]], width / 2, 10, { colour: "#fff", align: "center" });
    write(largePen, `${slice + 1} / ${count}`, 6, 12, { colour: "#fff" });
    const millimetre = width / (columns * block.zooms[2]);
    line(largePen, [[8, height - 8], [8 + millimetre, height - 8]], "#fff", 2);
    write(largePen, "1 mm", 8, height - 19, { colour: "#fff" });
    largePen.restore();
    thumbnails.forEach(([canvas], at) => canvas.classList.toggle("current", at === slice));
  }

  function drawAll() {
    showBar(bar, layer());
    thumbnails.forEach(([, pen], slice) => paint(pen, slice, 0.45));
    drawLarge();
  }

  function go(slice) {
    slider.value = slice;
    drawLarge();
  }

  large.onkeydown = event => {
    const step = { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1 }[event.key];
    if (step) { event.preventDefault(); go(Number(slider.value) + step); }
  };
  explain(large, (x, y) => {
    const column = Math.floor(x / width * columns), row = Math.floor(y / height * rows);
    if (column < 0 || column >= columns || row < 0 || row >= rows) return "";
    const voxel = slider.value * area + row * columns + column, value = valueAt(layer(), voxel);
    const inside = block.outlines.filter(outline => outline.name !== "brain" && outline.labels[voxel]);
    return [atlas()?.names[atlas().labels[voxel] - 1], ...inside.map(outline => `in the ${outline.name}`),
      value !== null && `${layer().name}: ${format(value)}`].filter(Boolean).join("\n");
  });
  drawAll();

  return (layers, atlasIndex) => {
    const chosen = layerMenu.selectedIndex || 1;
    block.layers = [block.layers[0], ...layers];
    layerMenu.replaceChildren(...block.layers.map(one => make("option", {}, one.name)));
    atlasMenu.parentNode?.remove();
    [layerMenu.selectedIndex, atlasMenu.selectedIndex] = [chosen, atlasIndex];
    drawAll();
  };
}
