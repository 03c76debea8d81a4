// Each object's class, id and speed: as a caption over its box, and as a row in a table.
const objectName = ({ label }) => spaced(names[label] ?? `class ${label}`);
const speedOf = ({ velocity }) => (velocity ? `${Math.hypot(...velocity).toFixed(1)} m/s` : "unknown");
const rangeOf = ({ centre }) => Math.hypot(centre[0], centre[1]);
const nearestFirst = (objects) => [...objects].sort((a, b) => rangeOf(a) - rangeOf(b));

function listObjects({ objects }) {
  const table = byId("objects");
  table.replaceChildren();
  addRow(table, objects.length ? ["class", "id", "range", "speed"] : ["None"], "th");
  for (const object of nearestFirst(objects)) {
    const row = addRow(table, [objectName(object), object.id, `${rangeOf(object).toFixed(0)} m`, speedOf(object)]);
    row.firstChild.prepend(swatch(colourOf(object.label)));
  }
}

// Places the captions of these objects, as `m` projects them. One that would cover a nearer object's is left out.
function placeCaptions(objects, m) {
  const layer = byId("captions");
  layer.replaceChildren();
  const taken = [byId("modes"), byId("switches"), byId("viewpoints")].map((tools) => tools.getBoundingClientRect());
  for (const object of nearestFirst(objects)) {
    const top = [object.centre[0], object.centre[1], object.centre[2] + object.size[2] / 2, 1];
    const [across, up, , depth] = [0, 1, 2, 3].map((row) => top.reduce((sum, value, i) => sum + value * m[4 * i + row], 0));
    if (depth < Math.max(NEAR_M, Math.abs(across), Math.abs(up))) continue;
    const caption = add(layer, "span", `${objectName(object)} #${object.id}${object.velocity ? ` · ${speedOf(object)}` : ""}`);
    caption.style.left = `${50 * (1 + across / depth)}%`;
    caption.style.top = `${50 * (1 - up / depth)}%`;
    caption.style.borderColor = css(colourOf(object.label));
    const a = caption.getBoundingClientRect();
    if (taken.some((b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom)) caption.remove();
    else taken.push(a);
  }
}
