// Shows the chosen drawing, and plays the probe along its path.
"use strict";

const [plot, chooser, play, speed, slider, where, data] =
  ["plot", "drawing", "play", "speed", "time", "where", "data"].map(id => document.getElementById(id));
const { arrays, drawings } = JSON.parse(data.textContent);
const KINDS = { f4: Float32Array, u2: Uint16Array, u4: Uint32Array };
const COLUMNS = 7; // time, position, direction of the shaft
const AROUND = 16;
const FRAME_MS = 30;

let shown = null;
let timer = null;

// A copy in which each reference to a stored array is that array.
function unpacked(value) {
  if (value === null || typeof value !== "object") return value;
  if (Array.isArray(value)) return value.map(unpacked);
  if ("array" in value) {
    const bytes = Uint8Array.from(atob(arrays[value.array]), letter => letter.charCodeAt(0));
    return new KINDS[value.kind](bytes.buffer);
  }
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, unpacked(each)]));
}

function poseAt(seconds) {
  const rows = shown.motion;
  let low = 0, high = rows.length / COLUMNS - 1;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (rows[middle * COLUMNS] <= seconds) low = middle; else high = middle;
  }
  const [from, to] = [low, high].map(row => rows.subarray(row * COLUMNS, (row + 1) * COLUMNS));
  const share = to[0] > from[0] ? Math.min((seconds - from[0]) / (to[0] - from[0]), 1) : 1;
  const row = Array.from(from, (value, column) => value + share * (to[column] - value));
  return { centre: row.slice(1, 4), shaft: unit(row.slice(4)) };
}

const unit = v => v.map(each => each / Math.hypot(...v));
const cross = (a, b) => [0, 1, 2].map(n => a[(n + 1) % 3] * b[(n + 2) % 3] - a[(n + 2) % 3] * b[(n + 1) % 3]);

// The tip and the shaft at their true size: rings of [distance along the shaft, radius].
function probeMesh({ centre, shaft }) {
  const { tip_radius_mm: tip, shaft_radius_mm: rod, shaft_length_mm: length } = shown.probe;
  const rings = [];
  for (let n = 0; n <= 10; n++) rings.push([-tip * Math.cos(n * Math.PI / 10), tip * Math.sin(n * Math.PI / 10)]);
  rings.push([0, rod], [length, rod], [length, 0]);
  const first = unit(cross(shaft, Math.abs(shaft[2]) < 0.9 ? [0, 0, 1] : [1, 0, 0]));
  const second = cross(shaft, first);
  const mesh = { x: [], y: [], z: [], i: [], j: [], k: [] };
  rings.forEach(([along, radius], ring) => {
    for (let n = 0; n < AROUND; n++) {
      const angle = 2 * Math.PI * n / AROUND;
      [mesh.x, mesh.y, mesh.z].forEach((column, axis) => column.push(
        centre[axis] + along * shaft[axis] +
        radius * (Math.cos(angle) * first[axis] + Math.sin(angle) * second[axis])));
      if (ring === 0) continue;
      const here = ring * AROUND + n, next = ring * AROUND + (n + 1) % AROUND;
      mesh.i.push(here, here);
      mesh.j.push(here - AROUND, next - AROUND);
      mesh.k.push(next - AROUND, next);
    }
  });
  return mesh;
}

const clock = seconds => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;

function poseNow() {
  const pose = poseAt(Number(slider.value));
  const place = pose.centre.map(each => each.toFixed(1)).join(", ");
  where.textContent = `${clock(slider.value)} of ${clock(slider.max)}, probe at ${place} mm`;
  return pose;
}

// Plotly.restyle rebuilds every mesh and interrupts a drag, so the scene is used where it is found.
const scene = () => plot._fullLayout.scene?._scene;

function moveProbe() {
  const { x, y, z } = probeMesh(poseNow());
  const trace = plot._fullData.at(-1);
  const drawn = scene()?.traces?.[trace.uid];
  if (!drawn?.update) return Plotly.restyle(plot, { x: [x], y: [y], z: [z] }, trace.index);
  Object.assign(plot.data.at(-1), { x, y, z });
  drawn.update(Object.assign(trace, { x, y, z }));
}

function pause() {
  clearTimeout(timer);
  timer = null;
  play.textContent = "Play";
}

function advance(since) {
  const now = performance.now();
  const seconds = Number(slider.value) + (now - since) / 1000 * Number(speed.value);
  slider.value = seconds;
  moveProbe();
  if (seconds >= Number(slider.max)) pause(); else timer = setTimeout(advance, FRAME_MS, now);
}

async function show() {
  pause();
  shown = unpacked(drawings[chooser.selectedIndex]);
  const moves = shown.motion.length > 0;
  play.disabled = slider.disabled = speed.disabled = !moves;
  slider.max = moves ? shown.motion.at(-COLUMNS) : 0;
  slider.value = 0;
  where.textContent = "The probe does not move here.";
  if (moves) {
    shown.traces.push({
      type: "mesh3d", name: "probe", showlegend: true, color: "#e69f00", hoverinfo: "skip",
      ...probeMesh(poseNow()),
    });
  }
  for (const note of shown.layout.scene.annotations) {
    note.ax *= plot.clientHeight;
    note.ay *= plot.clientHeight;
  }
  await Plotly.react(plot, shown.traces, {
    ...shown.layout,
    uirevision: chooser.selectedIndex + 1,
    margin: { l: 0, r: 0, t: 0, b: 0 },
    showlegend: true,
    legend: { x: 0, y: 1, itemsizing: "constant", tracegroupgap: 0, bgcolor: "rgba(255,255,255,0.8)" },
  }, {
    responsive: true,
    displaylogo: false,
    modeBarButtons: [["zoom3d", "pan3d", "tableRotation", "resetCameraLastSave3d"]],
  });
  if (scene()?.glplot) {
    // The shaft reaches beyond the axes, and all else has been cut to them already.
    const { glplot } = scene();
    glplot.clipToBounds = false;
    for (const each of glplot.objects) each.clipBounds = [[-1e6, -1e6, -1e6], [1e6, 1e6, 1e6]];
    glplot.redraw();
  }
}

play.onclick = () => {
  if (timer !== null) return pause();
  if (Number(slider.value) >= Number(slider.max) - 1e-3) slider.value = 0;
  play.textContent = "Pause";
  advance(performance.now());
};
slider.oninput = moveProbe;
chooser.onchange = show;
const ready = show();
