// The 3D view: the chosen layers of one frame, seen by the camera.
const POINT_M = 0.09;
const scene = { mode: "Labels", hidden: new Set(), frame: null, shapes: [], paint: null, waiting: false };

function startScene() {
  const view = byId("view");
  const use = (painter, name) => {
    view.replaceChildren(document.createElement("canvas"));
    view.dataset.painter = name;
    scene.paint = painter(view.firstChild);
    return scene.paint;
  };
  const useSoftware = () => {
    use(softwarePainter, "software");
    drawScene();
  };
  if (use(webglPainter, "webgl")) view.firstChild.addEventListener("webglcontextlost", useSoftware);
  else useSoftware();
  steerCamera(view, drawScene);
  new ResizeObserver(drawScene).observe(view);

  const modes = new Set(LAYERS.filter((layer) => layer.mode && (layer.available?.() ?? true)).map((layer) => layer.mode));
  for (const mode of modes) {
    const button = add(byId("modes"), "button", mode);
    button.setAttribute("aria-pressed", mode === scene.mode);
    button.onclick = () => {
      scene.mode = mode;
      for (const other of byId("modes").children) other.setAttribute("aria-pressed", other === button);
      showLegend(mode);
      buildScene();
    };
  }
  byId("boxes").onchange = byId("captioned").onchange = buildScene;
  for (const [name, viewpoint] of Object.entries(VIEWPOINTS)) {
    add(byId("viewpoints"), "button", name).onclick = () => {
      Object.assign(camera, structuredClone(viewpoint));
      drawScene();
    };
  }
}

// The labels to leave out. They count only in the modes whose legend shows that they are left out.
const hiddenLabels = () => (CLASS_MODES.includes(scene.mode) ? scene.hidden : new Set());

function buildScene() {
  if (!scene.frame) return;
  const shown = LAYERS.filter(({ mode }) => !mode || mode === scene.mode);
  scene.shapes = shown.map((layer) => layer.build(scene.frame, hiddenLabels()));
  drawScene();
}

// Draws once for each refresh of the screen, however often it is called.
function drawScene() {
  if (scene.waiting) return;
  scene.waiting = true;
  requestAnimationFrame(() => {
    scene.waiting = false;
    const view = byId("view");
    const canvas = view.firstChild;
    const ratio = devicePixelRatio;
    const [width, height] = [view.clientWidth, view.clientHeight].map((size) => Math.max(Math.round(size * ratio), 1));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    const matrix = cameraMatrix(width / height);
    scene.paint(scene.shapes, matrix, [(POINT_M * FOCAL * height) / 2, 1.6 * ratio, 6 * ratio]);
    placeCaptions(scene.frame && byId("captioned").checked ? shownObjects(scene.frame, hiddenLabels()) : [], matrix);
  });
}
