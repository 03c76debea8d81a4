// What the 3D view shows. To add a layer, store its arrays in frames.py and add an entry to LAYERS.
// `build` turns a frame into a Shape, in metres from the ground below the LiDAR; `hidden` holds the labels to leave out.
// A layer with a `mode` shows while that button is chosen, and one without always.
const LAYERS = [
  { build: rangeRings },
  { build: sensorAxes },
  { mode: "Labels", build: labelledPoints },
  { mode: "Stixels", build: stixelStrips },
  { mode: "Stixels", build: stixelSpines },
  { build: objectBoxes },
  { mode: "Obstacles", build: freeSpace },
  { mode: "Obstacles", build: obstaclePoints },
  { mode: "Obstacles", build: scanPosts },
  { mode: "Map", build: mapCells, available: () => frames.some((frame) => frame.map) },
  { mode: "Realism", build: realismPoints, available: () => summary.realism_score !== null },
];

// The modes that draw the classes, and what the colours of the others mean.
const CLASS_MODES = ["Labels", "Stixels"];
const LEGENDS = {
  Obstacles: {
    title: "Obstacles, from this sweep alone",
    entries: [[FREE, "free"], [OBSTACLE, "obstacle point"], [SCAN, "nearest obstacle or drop (scan)"], [WHITE, "not known to be free"]],
  },
  Map: {
    title: "The map, remembered over the sweeps",
    entries: ["unknown", "road", "other ground, cost 1 to 33", "other ground, cost 34 to 66", "other ground, cost 67 to 99", "obstacle, high step or drop"]
      .map((meaning, shade) => [MAP_SHADES[shade], meaning]),
  },
  Realism: { title: "Realism of each point's region", entries: [[RAMP[2], "real"], [RAMP[1], "doubtful"], [RAMP[0], "unreal"]] },
};

// A Shape holds "points", "lines" or "triangles", of one, two or three vertices each.
class Shape {
  constructor(kind) {
    Object.assign(this, { kind, xyz: [], rgb: [] });
  }

  vertex(x, y, z, colour) {
    this.xyz.push(x, y, z);
    this.rgb.push(colour[0], colour[1], colour[2]);
  }
}

function rangeRings() {
  const shape = new Shape("lines");
  const step = Math.PI / 60;
  for (let metres = 10; metres <= 80; metres += 10) {
    for (let i = 0; i < 120; i++) {
      for (const angle of [i * step, (i + 1) * step]) {
        shape.vertex(metres * Math.cos(angle), metres * Math.sin(angle), -0.2, [220, 224, 234]);
      }
    }
  }
  return shape;
}

function sensorAxes({ sensor_z }) {
  const shape = new Shape("lines");
  for (const axis of [[1, 0, 0], [0, 1, 0], [0, 0, 1]]) {
    const colour = axis.map((unit) => unit * 210);
    for (const metres of [0, 1.5]) shape.vertex(axis[0] * metres, axis[1] * metres, sensor_z + axis[2] * metres, colour);
  }
  return shape;
}

function colouredPoints({ points_xyz: xyz, point_labels: labels }, hidden, colourAt) {
  const shape = new Shape("points");
  labels.forEach((label, i) => {
    const x = xyz[3 * i], y = xyz[3 * i + 1], z = xyz[3 * i + 2];
    if (!hidden.has(label)) shape.vertex(x, y, z, colourAt(label, x, y, z));
  });
  return shape;
}

// Draws the points in their classes' colours. Higher points are paler, which gives dark classes a form.
function labelledPoints(frame, hidden) {
  const paleness = (z) => Math.min(Math.max(z * 0.1, 0), 0.25);
  return colouredPoints(frame, hidden, (label, x, y, z) => blend(colourOf(label), WHITE, paleness(z)));
}

function obstaclePoints({ points_xyz: xyz, point_blocks: blocks }) {
  const shape = new Shape("points");
  blocks.forEach((isObstacle, i) => {
    if (isObstacle) shape.vertex(...xyz.subarray(3 * i, 3 * i + 3), OBSTACLE);
  });
  return shape;
}

// Draws the free cells. The frame has four corners for each run of them.
function freeSpace({ free_xyz: xyz }) {
  const shape = new Shape("triangles");
  for (let i = 0; i < xyz.length; i += 12) {
    for (const corner of [0, 3, 6, 3, 6, 9]) shape.vertex(xyz[i + corner], xyz[i + corner + 1], -0.1, FREE);
  }
  return shape;
}

function scanPosts({ scan_xyz: xyz }) {
  const shape = new Shape("lines");
  for (let i = 0; i < xyz.length; i += 3) for (const z of [0, 0.4]) shape.vertex(xyz[i], xyz[i + 1], z, SCAN);
  return shape;
}

// Draws the map's known cells, with a rectangle for each run of one shade along a row.
function mapCells({ map, map_image: shades }) {
  const shape = new Shape("triangles");
  if (!map) return shape;
  const [corner, along, down] = map.place;
  for (let start = 0, end = 1; start < shades.length; start = end++) {
    while (end % map.columns && shades[end] === shades[start]) end++;
    if (!shades[start]) continue;
    for (const [right, below] of [[0, 0], [1, 0], [1, 1], [0, 0], [1, 1], [0, 1]]) {
      const column = (start % map.columns) + right * (end - start);
      const row = Math.floor(start / map.columns) + below;
      const [x, y] = [0, 1].map((axis) => corner[axis] + column * along[axis] + row * down[axis]);
      shape.vertex(x, y, -0.1, MAP_SHADES[shades[start]]);
    }
  }
  return shape;
}

const shownObjects = ({ objects }, hidden) => (byId("boxes").checked ? objects.filter(({ label }) => !hidden.has(label)) : []);

// Draws each object's box. A line from its top shows where the object will be in a second.
function objectBoxes(frame, hidden) {
  const shape = new Shape("lines");
  for (const { label, centre: [x, y, z], size: [length, width, height], yaw, velocity } of shownObjects(frame, hidden)) {
    const [vx, vy] = velocity ?? [0, 0];
    const cos = Math.cos(yaw);
    const sin = Math.sin(yaw);
    const colour = colourOf(label);
    const corner = (bits) => {
      const [u, v, w] = [length, width, height].map((size, axis) => (((bits >> axis) & 1) - 0.5) * size);
      shape.vertex(x + u * cos - v * sin, y + u * sin + v * cos, z + w, colour);
    };
    for (let bits = 0; bits < 8; bits++) for (const bit of [1, 2, 4]) if (bits & bit) [bits, bits ^ bit].forEach(corner);
    for (const seconds of [0, 1]) shape.vertex(x + vx * seconds, y + vy * seconds, z + height / 2, [0, 160, 90]);
  }
  return shape;
}

// Draws each point in the colour of its nearest region's score.
function realismPoints(frame, hidden) {
  const regions = frame.regions;
  const palette = regions.map((region) => realismColour(region[5]));
  return colouredPoints(frame, hidden, (label, x, y, z) => {
    let least = Infinity;
    let colour = [170, 170, 170];
    for (let k = 0; k < regions.length; k++) {
      const gap = (regions[k][0] - x) ** 2 + (regions[k][1] - y) ** 2 + (regions[k][2] - z) ** 2;
      if (gap >= least) continue;
      least = gap;
      colour = palette[k];
    }
    return colour;
  });
}

// Calls `draw` with the ends, shades and width of each Stixel that is shown.
// Ground is pale, so that what stands on it stands out. A Stixel of a single point is drawn a little tall, to be seen.
function forEachStixel(frame, hidden, draw) {
  frame.stixel_labels.forEach((label, i) => {
    if (hidden.has(label)) return;
    const foot = [...frame.feet_xyz.subarray(3 * i, 3 * i + 3)];
    const span = frame.spans_xyz.subarray(3 * i, 3 * i + 3);
    const head = foot.map((value, axis) => value + span[axis]);
    const stands = frame.stixel_structures[i] === 1;
    if (stands) head[2] = Math.max(head[2], foot[2] + 0.1);
    const shades = (stands ? [0, 0.3] : [0.35, 0.55]).map((paleness) => blend(colourOf(label), WHITE, paleness));
    draw({ ends: [foot, head], shades, stands, width: Math.max(frame.stixel_widths_cm[i], 2) / 100 });
  });
}

// Draws each Stixel as a strip that faces the LiDAR.
function stixelStrips(frame, hidden) {
  const shape = new Shape("triangles");
  forEachStixel(frame, hidden, ({ ends, shades, width }) => {
    const half = width / 2 / (Math.hypot(ends[0][0], ends[0][1]) || 1);
    for (const [side, end] of [[-1, 0], [1, 0], [1, 1], [-1, 0], [1, 1], [-1, 1]]) {
      const [x, y, z] = ends[end];
      shape.vertex(x - side * half * y, y + side * half * x, z, shades[end]);
    }
  });
  return shape;
}

// Draws a line along each standing Stixel, since a strip that is seen edge-on would vanish.
function stixelSpines(frame, hidden) {
  const shape = new Shape("lines");
  forEachStixel(frame, hidden, ({ ends, shades, stands }) => {
    if (stands) ends.forEach((end, i) => shape.vertex(...end, shades[i]));
  });
  return shape;
}
