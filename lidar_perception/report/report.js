"use strict";
const byId = (id) => document.getElementById(id);
const { summary, classes, colours, stepsPerMetre, frames } = JSON.parse(byId("data").textContent);
const RAMP = [[202, 36, 48], [240, 190, 70], [32, 120, 190]];
const EMPTY = [238, 240, 244];
const view = { mode: "labels", x: 0, y: 0, pixelsPerMetre: 11 };
let shown = null;

const css = (rgb) => `rgb(${rgb.join(" ")})`;
const colourOf = (label) => (label ? colours[label] ?? [0, 0, 0] : EMPTY);
const blend = (a, b, share) => a.map((value, i) => Math.round(value + share * (b[i] - value)));
const realismColour = (real) => (real < 0.5 ? blend(RAMP[0], RAMP[1], 2 * real) : blend(RAMP[1], RAMP[2], 2 * real - 1));

function add(parent, tag, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

function describeRun() {
  byId("title").textContent = summary.recording.split(/[\\/]/).pop();
  const facts = {
    Sensor: summary.sensor,
    Sweeps: summary.sweeps,
    Height: `${summary.mounting.height_m.toFixed(2)} m (${summary.mounting.source})`,
    Deskew: Object.keys(summary.deskew).join(", "),
    "Back end": `${summary.backend}, ${summary.precision}`,
    Realism: summary.realism_score?.toFixed(2) ?? "none",
  };
  for (const [name, value] of Object.entries(facts)) {
    const pair = add(byId("facts"), "div");
    add(pair, "dt", name);
    add(pair, "dd", value);
  }
  for (const { message, count } of summary.warnings) add(byId("warnings"), "li", `${message} (${count}×)`);
  classes.forEach(([label, name]) => {
    const row = add(byId("legend"), "tr");
    const cell = add(row, "td");
    add(cell, "i").style.background = css(colours[label]);
    cell.append(name.replace("_", " "));
    add(row, "td", `${(summary.class_percent[name] ?? 0).toFixed(1)} %`);
  });
  const timings = Object.entries(summary.timings_ms).map(([stage, { median, p99 }]) => [
    stage.replace("_", " "), median.toFixed(1), p99.toFixed(1),
  ]);
  for (const cells of [["", "median", "99 %"], ...timings]) {
    const row = add(byId("timings"), "tr");
    for (const text of cells) add(row, "td", text);
  }
  byId("ramp").style.background = `linear-gradient(to right, ${RAMP.map(css)})`;
}

async function unpack(frame) {
  const packed = Uint8Array.from(atob(frame.data), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const buffer = await new Response(stream).arrayBuffer();
  const arrays = {};
  let start = 0;
  for (const [name, size] of Object.entries(frame.sizes)) arrays[name] = new Uint8Array(buffer.slice(start, (start += size)));
  for (const name of ["points", "feet", "heads"]) {
    let sum = 0;
    const metres = Float32Array.from(new Int16Array(arrays[name].buffer), (step) => (sum += step) / stepsPerMetre);
    const count = metres.length / 3;
    arrays[name] = [0, 1, 2].map((axis) => metres.subarray(axis * count, (axis + 1) * count));
  }
  return { ...frame, ...arrays };
}

function nearestRegionColours({ points: [xs, ys, zs], regions }) {
  const palette = regions.map((region) => realismColour(region[5]));
  return Array.from(xs, (x, i) => {
    let least = Infinity, colour = [170, 170, 170];
    for (let k = 0; k < regions.length; k++) {
      const gap = (regions[k][0] - x) ** 2 + (regions[k][1] - ys[i]) ** 2 + (regions[k][2] - zs[i]) ** 2;
      if (gap < least) [least, colour] = [gap, palette[k]];
    }
    return colour;
  });
}

function drawMap() {
  if (!shown) return;
  const canvas = byId("map"), context = canvas.getContext("2d");
  const width = (canvas.width = Math.round(canvas.clientWidth * devicePixelRatio));
  const height = (canvas.height = Math.round(canvas.clientHeight * devicePixelRatio));
  const scale = view.pixelsPerMetre * devicePixelRatio, tilt = (byId("tilt").value * Math.PI) / 180;
  const cos = Math.cos(tilt), sin = Math.sin(tilt), dot = Math.max(2, Math.round(scale / 8));
  const screenX = (x) => width / 2 + (x - view.x) * scale;
  const screenY = (y, z) => height / 2 - ((y - view.y) * cos + z * sin) * scale;
  const image = context.createImageData(width, height), nearest = new Float32Array(width * height).fill(-Infinity);
  const plot = (x, y, z, colour) => {
    const left = Math.round(screenX(x)), top = Math.round(screenY(y, z)), nearness = z * cos - y * sin;
    if (left < 0 || top < 0 || left + dot > width || top + dot > height) return;
    for (let k = 0; k < dot * dot; k++) {
      const pixel = (top + Math.floor(k / dot)) * width + left + (k % dot);
      if (nearness <= nearest[pixel]) continue;
      nearest[pixel] = nearness;
      image.data.set(colour, 4 * pixel);
      image.data[4 * pixel + 3] = 255;
    }
  };
  if (view.mode === "stixels") {
    shown.stixel_labels.forEach((label, i) => {
      const foot = shown.feet.map((axis) => axis[i]), along = shown.heads.map((axis, a) => axis[i] - foot[a]);
      const steps = Math.min(Math.ceil((Math.hypot(...along) * scale) / dot) + 1, 1000);
      for (let k = 0; k <= steps; k++) {
        const colour = blend(colourOf(label), [255, 255, 255], (0.45 * k) / steps);
        plot(...foot.map((value, a) => value + (along[a] * k) / steps), colour);
      }
    });
  } else {
    if (view.mode === "realism") shown.realismColours ??= nearestRegionColours(shown);
    const [xs, ys, zs] = shown.points;
    xs.forEach((x, i) => plot(x, ys[i], zs[i], view.mode === "realism" ? shown.realismColours[i] : colourOf(shown.point_labels[i])));
  }
  context.putImageData(image, 0, 0);
  context.globalCompositeOperation = "destination-over";
  context.strokeStyle = "#dde1ea";
  for (let metres = 10; metres <= 80; metres += 10) {
    context.beginPath();
    context.ellipse(screenX(0), screenY(0, 0), metres * scale, metres * scale * cos, 0, 0, 2 * Math.PI);
    context.stroke();
  }
}

function drawStrip(id, values, colour) {
  const { rows, columns } = shown, canvas = byId(id), context = canvas.getContext("2d");
  const tall = Math.max(1, Math.round(columns / 12 / rows));
  Object.assign(canvas, { width: columns, height: rows * tall });
  const palette = Array.from({ length: 256 }, (_, value) => [...colour(value), 255]);
  const image = context.createImageData(columns, rows * tall);
  for (let pixel = 0; pixel < columns * rows * tall; pixel++) {
    image.data.set(palette[values[Math.floor(pixel / columns / tall) * columns + (pixel % columns)]], 4 * pixel);
  }
  context.putImageData(image, 0, 0);
  return context;
}

async function showFrame() {
  const index = byId("frame").value, frame = await unpack(frames[index]);
  if (index !== byId("frame").value) return;
  shown = frame;
  drawMap();
  drawStrip("labels", frame.label_image, colourOf);
  drawStrip("stixels", frame.stixel_image, (value) => blend(colourOf(value & 127), [255, 255, 255], value > 127 ? 0.6 : 0));
  const context = drawStrip("realism", frame.depth_image, (depth) => (depth ? [0, 0, 8].map((tint) => tint + 3.6 * depth) : EMPTY));
  for (const [, , , across, down, real] of frame.regions) {
    context.beginPath();
    context.arc(across * context.canvas.width, down * context.canvas.height, 1.5 + frame.columns / 500, 0, 2 * Math.PI);
    context.fillStyle = css(realismColour(real));
    context.fill();
  }
  byId("caption").textContent =
    `Sweep ${frame.number + 1} of ${summary.sweeps} · ${frame.stamp} s · ${frame.returns.toLocaleString("en")} points · ` +
    `${frame.stixel_labels.length.toLocaleString("en")} Stixels · deskew: ${frame.deskew}`;
}

function listen() {
  const slider = Object.assign(byId("frame"), { max: frames.length - 1, oninput: showFrame }), map = byId("map");
  let timer = 0;
  byId("play").onclick = ({ target }) => {
    const advance = () => ((slider.value = (+slider.value + 1) % frames.length), showFrame());
    timer = timer ? clearInterval(timer) : setInterval(advance, 300);
    target.textContent = timer ? "Pause" : "Play";
  };
  for (const button of byId("modes").children) {
    button.onclick = () => {
      view.mode = button.dataset.mode;
      for (const other of byId("modes").children) other.setAttribute("aria-pressed", other === button);
      drawMap();
    };
  }
  byId("tilt").oninput = window.onresize = drawMap;
  map.onpointermove = ({ buttons, movementX, movementY }) => {
    if (!buttons) return;
    view.x -= movementX / view.pixelsPerMetre;
    view.y += movementY / view.pixelsPerMetre;
    drawMap();
  };
  map.onwheel = (event) => {
    event.preventDefault();
    view.pixelsPerMetre = Math.min(Math.max(view.pixelsPerMetre * (event.deltaY < 0 ? 1.2 : 1 / 1.2), 3), 60);
    drawMap();
  };
}

describeRun();
listen();
if (frames.length) showFrame();
