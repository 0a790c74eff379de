// One matrix three ways: as a grid, round a circle, and inside the brain.

async function drawNetwork(node, block) {
  const count = block.names.length, skin = await unpack(block.surface);
  for (const matrix of block.matrices) matrix.values = await unpack(matrix.values);
  const controls = make("div", { className: "controls" }), bar = make("div", { className: "bar" });
  const choice = menu(controls, "Show", block.matrices.map(matrix => matrix.name), drawAll);
  const slider = make("input", { type: "range", min: 10, max: 400, step: 10, value: 100, oninput: drawAll }), amount = make("span");
  controls.append(bar, make("label", {}, slider, amount));
  if (block.hidden) controls.append(`The ${count} largest regions are shown; ${block.hidden} more are in the files.`);
  const [grid, gridPen] = surface(720, 720), [ring, ringPen] = surface(440, 440);
  const [brain, brainPen] = surface(440, 280, { className: "brain" });
  node.append(controls, make("div", { className: "pair" }, grid, make("div", {}, ring, brain)));
  const matrix = () => block.matrices[choice.selectedIndex];
  const margin = 62, cell = (720 - margin) / count;
  let edges = [], placed = [], yaw = 0, pitch = 0;

  // Left regions run down the left of the circle, and right ones down the right.
  const left = [...block.sides.keys()].filter(at => block.sides[at] === "L");
  const others = [...block.sides.keys()].filter(at => block.sides[at] !== "L"), angles = [];
  const turn = (2 * Math.PI - 0.3) / count;
  left.forEach((at, rank) => { angles[at] = -Math.PI / 2 - 0.075 - turn * (rank + 0.5); });
  others.forEach((at, rank) => { angles[at] = -Math.PI / 2 + 0.075 + turn * (rank + 0.5); });
  const onRing = angles.map(angle => [220 + 165 * Math.cos(angle), 220 + 165 * Math.sin(angle)]);

  function drawGrid() {
    gridPen.clearRect(0, 0, 720, 720);
    const size = Math.min(Math.max(cell, 6.5), 11), every = Math.ceil(size / cell - 0.05);
    for (let row = 0; row < count; row++) {
      for (let column = 0; column < count; column++) {
        const value = matrix().values[row * count + column];
        gridPen.fillStyle = Number.isNaN(value) ? "#b8bec5" : cssColour(matrix(), value);
        gridPen.fillRect(margin + column * cell, row * cell, cell + 0.4, cell + 0.4);
      }
      if (row % every) continue;
      const label = { size, align: "right", most: margin - 4 };
      write(gridPen, block.short[row], margin - 3, (row + 0.5) * cell, label);
      write(gridPen, block.short[row], margin + (row + 0.5) * cell, 723 - margin, { ...label, turn: -Math.PI / 2 });
    }
  }

  // The weakest edges of a viridis scale would be pale on white if they followed the matrix.
  function edgeStyle(pen, value) {
    const share = Math.abs(value) / Math.abs(edges.at(-1).value);
    const colour = matrix().colours === "viridis" ? "#3b528b" : value < 0 ? "#2166ac" : "#b2182b";
    Object.assign(pen, { strokeStyle: colour, lineWidth: 0.4 + 1.8 * share ** 2, globalAlpha: 0.25 + 0.5 * share });
  }

  function drawRing() {
    ringPen.clearRect(0, 0, 440, 440);
    for (const { row, column, value } of edges) {
      edgeStyle(ringPen, value);
      const [a, b] = [onRing[row], onRing[column]], pull = 0.85 * (1 - Math.hypot(a[0] - b[0], a[1] - b[1]) / 330);
      ringPen.beginPath();
      ringPen.moveTo(...a);
      ringPen.quadraticCurveTo(...[0, 1].map(axis => 220 + pull * ((a[axis] + b[axis]) / 2 - 220)), ...b);
      ringPen.stroke();
    }
    ringPen.globalAlpha = 1;
    const size = Math.min(170 * turn, 9);
    angles.forEach((angle, at) => {
      const flipped = Math.cos(angle) < 0;
      dot(ringPen, ...onRing[at], 1.8, INK);
      write(ringPen, block.short[at], 220 + 170 * Math.cos(angle), 220 + 170 * Math.sin(angle),
        { size, most: 48, turn: flipped ? angle + Math.PI : angle, align: flipped ? "right" : "left" });
    });
    if (left.length) for (const [mark, x] of [["L", 20], ["R", 410]]) write(ringPen, mark, x, 30, { size: 18 });
  }

  const reach = [0, 1, 2].map(axis => skin.reduce((most, value, at) => at % 3 === axis ? Math.max(most, value) : most, 0));

  // Seen from above with the nose up, until it is dragged.
  function project([x, y, z]) {
    const scale = 118 / Math.max(...reach);
    const across = x * Math.cos(yaw) - y * Math.sin(yaw), along = x * Math.sin(yaw) + y * Math.cos(yaw);
    return [220 + scale * across, 140 - scale * (along * Math.cos(pitch) + z * Math.sin(pitch))];
  }

  function drawBrain() {
    brainPen.clearRect(0, 0, 440, 280);
    for (let at = 0; at < skin.length; at += 3) dot(brainPen, ...project(skin.subarray(at, at + 3)), 2.4, "#8795a41c");
    placed = block.centres.map(project);
    for (const { row, column, value } of edges) {
      edgeStyle(brainPen, value);
      line(brainPen, [placed[row], placed[column]], brainPen.strokeStyle, brainPen.lineWidth);
    }
    brainPen.globalAlpha = 1;
    placed.forEach(point => dot(brainPen, ...point, 1.8, INK));
    const marks = { L: [-1.2 * reach[0], 0, 0], R: [1.2 * reach[0], 0, 0], nose: [0, 1.1 * reach[1], 0] };
    for (const [mark, point] of Object.entries(marks)) write(brainPen, mark, ...project(point), { size: 15, align: "center" });
  }

  function drawAll() {
    edges = [];
    matrix().values.forEach((value, at) => {
      const row = Math.floor(at / count), column = at % count;
      if (row < column && value) edges.push({ row, column, value });
    });
    edges = edges.sort((a, b) => Math.abs(a.value) - Math.abs(b.value)).slice(-slider.value);
    amount.textContent = `${edges.length} strongest connections drawn`;
    showBar(bar, matrix());
    drawGrid();
    drawRing();
    drawBrain();
  }

  brain.onpointermove = event => {
    if (!event.buttons) return;
    yaw += event.movementX / 80;
    pitch = Math.min(Math.max(pitch - event.movementY / 80, 0), Math.PI);
    drawBrain();
  };
  explain(grid, (x, y) => {
    const row = Math.floor(y / cell), column = Math.floor((x - margin) / cell);
    if (row < 0 || column < 0 || row >= count || column >= count) return "";
    return `${block.names[row]}\n${block.names[column]}\n${format(matrix().values[row * count + column])}`;
  });
  explain(ring, (x, y) => block.names[nearest(onRing, x, y, 40)]);
  explain(brain, (x, y) => block.names[nearest(placed, x, y, 10)]);
  drawAll();
}
