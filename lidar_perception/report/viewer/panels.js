// The figures of the whole run. Text from a recording goes in as text, never as markup.
function add(parent, tag, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

const counted = (number) => number.toLocaleString("en");
const spaced = (name) => name.replaceAll("_", " ");
const allSweeps = (summary.lidars ?? [summary]).reduce((sum, { sweeps }) => sum + sweeps, 0);

function describeRun() {
  const name = summary.recording.split(/[\\/]/).pop();
  byId("title").textContent = name;
  document.title = `${name} · lidar_perception`;
  const facts = {
    ...(summary.lidars && { LiDARs: `${summary.lidars.length}; these figures are of ${summary.lidar_topic}` }),
    Sensor: summary.sensor,
    Sweeps: counted(summary.sweeps),
    "Stixels per sweep": counted(summary.stixels_per_sweep),
    Cameras: Object.values(summary.cameras).filter((states) => states.ok).length || "none",
    Height: `${summary.mounting.height_m.toFixed(2)} m (${summary.mounting.source})`,
    "Motion from": Object.keys(summary.deskew).join(", "),
    "Time per sweep": `${summary.timings_ms.total.median.toFixed(0)} ms (${summary.backend}, ${summary.precision})`,
    Realism: summary.realism_score?.toFixed(2) ?? "none",
  };
  for (const [title, value] of Object.entries(facts)) {
    const pair = add(byId("facts"), "div");
    add(pair, "dt", title);
    add(pair, "dd", value);
  }
  for (const { message, count } of summary.warnings) add(byId("warnings"), "li", `${message} (${count}×)`);
  byId("ramp").style.background = `linear-gradient(to right, ${RAMP.map(css)})`;
  byId("footer").textContent =
    `Made by lidar_perception ${summary.version}. This page holds ${frames.length} of ${counted(allSweeps)} sweeps, ` +
    "thinned for display. The bag that was written with it holds every point.";
}

function listClasses(onToggle) {
  for (const [label, name] of classes) {
    const row = add(byId("legend"), "tr");
    const caption = add(add(row, "td"), "label");
    const box = Object.assign(add(caption, "input"), { type: "checkbox", checked: true });
    box.onchange = () => onToggle(label, box.checked);
    add(caption, "i").style.background = css(colours[label]);
    caption.append(spaced(name));
    const percent = summary.class_percent[name] ?? 0;
    add(row, "td", percent && percent < 0.1 ? "< 0.1 %" : `${percent.toFixed(1)} %`);
  }
}

function listTimings() {
  const timings = Object.entries(summary.timings_ms).map(([stage, { median, p99 }]) => [spaced(stage), median.toFixed(1), p99.toFixed(1)]);
  for (const cells of [["", "median", "99 %"], ...timings]) {
    const row = add(byId("timings"), "tr");
    for (const text of cells) add(row, "td", text);
  }
}
