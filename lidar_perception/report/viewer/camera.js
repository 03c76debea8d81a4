// A camera that circles a target, and the gestures that move it.
const FOCAL = 2.2;
const NEAR_M = 0.5;
const FAR_M = 1000;
const VIEWPOINTS = {
  Behind: { yaw: 0.35, pitch: 0.55, distance: 36, target: [5, 0, 0] },
  Above: { yaw: 0, pitch: Math.PI / 2, distance: 90, target: [0, 0, 0] },
};
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const WASD = { KeyA: [-1, 0], KeyD: [1, 0], KeyW: [0, -1], KeyS: [0, 1] };
const ZOOMS = { "+": 0.8, "=": 0.8, "-": 1.25 };
const KEY_PAN_PX = 40; // A key does as much as a drag of this length.
const KEY_TURN_PX = 20;
const camera = structuredClone(VIEWPOINTS.Behind);
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

// The matrix from the scene to clip space, listed column by column.
function cameraMatrix(aspect) {
  const { yaw, pitch, distance, target } = camera;
  const { sin, cos } = Math;
  const right = [sin(yaw), -cos(yaw), 0];
  const up = [cos(yaw) * sin(pitch), sin(yaw) * sin(pitch), cos(pitch)];
  const ahead = [cos(yaw) * cos(pitch), sin(yaw) * cos(pitch), -sin(pitch)];
  const eye = target.map((value, i) => value - distance * ahead[i]);
  const row = (axis, scale) => [...axis, -axis.reduce((sum, value, i) => sum + value * eye[i], 0)].map((value) => value * scale);
  const rows = [row(right, FOCAL / aspect), row(up, FOCAL), row(ahead, (FAR_M + NEAR_M) / (FAR_M - NEAR_M)), row(ahead, 1)];
  rows[2][3] -= (2 * FAR_M * NEAR_M) / (FAR_M - NEAR_M);
  return Float32Array.from({ length: 16 }, (_, i) => rows[i % 4][i >> 2]);
}

function turn(across, down) {
  camera.yaw -= across / 200;
  camera.pitch = clamp(camera.pitch + down / 200, 0, Math.PI / 2);
}

function zoom(factor) {
  camera.distance = clamp(camera.distance * factor, 2, 300);
}

function pan(across, down, height) {
  const metres = (2 * camera.distance) / FOCAL / height;
  const sin = Math.sin(camera.yaw);
  const cos = Math.cos(camera.yaw);
  camera.target[0] += (down * cos - across * sin) * metres;
  camera.target[1] += (down * sin + across * cos) * metres;
}

function steerCamera(element, moved) {
  const pointers = new Map();
  element.onpointerdown = (event) => {
    element.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, event);
  };
  element.onpointerup = element.onpointercancel = (event) => pointers.delete(event.pointerId);
  element.onpointermove = (event) => {
    const last = pointers.get(event.pointerId);
    if (!last) return;
    const other = [...pointers.values()].find((each) => each !== last);
    const across = event.clientX - last.clientX;
    const down = event.clientY - last.clientY;
    if (other) {
      const gap = (one) => Math.hypot(one.clientX - other.clientX, one.clientY - other.clientY) || 1;
      zoom(gap(last) / gap(event));
      pan(across / 2, down / 2, element.clientHeight);
    } else if (event.shiftKey || event.buttons > 1) pan(across, down, element.clientHeight);
    else turn(across, down);
    pointers.set(event.pointerId, event);
    moved();
  };
  element.oncontextmenu = (event) => event.preventDefault();
  element.onwheel = (event) => {
    event.preventDefault();
    zoom(Math.exp(clamp(event.deltaY * (event.deltaMode ? 30 : 1), -150, 150) / 600));
    moved();
  };
  element.onkeydown = (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const arrow = ARROWS[event.key];
    const way = WASD[event.code] ?? (event.shiftKey && arrow);
    if (way) pan(-KEY_PAN_PX * way[0], -KEY_PAN_PX * way[1], element.clientHeight);
    else if (arrow) turn(KEY_TURN_PX * arrow[0], KEY_TURN_PX * arrow[1]);
    else if (ZOOMS[event.key]) zoom(ZOOMS[event.key]);
    else return;
    event.preventDefault();
    moved();
  };
}
