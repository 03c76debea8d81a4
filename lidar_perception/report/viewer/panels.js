// The figures of the whole run. Text from a recording goes in as text, never as markup.
function add(parent, tag, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

function addRow(table, texts, tag = "td") {
  const row = add(table, "tr");
  for (const text of texts) add(row, tag, text);
  return row;
}

function swatch(colour) {
  const square = document.createElement("i");
  square.style.background = css(colour);
  return square;
}

const faultsFirst = ["fault", "warning"].flatMap((kind) => notes.filter((note) => note.kind === kind));
const counted = (number) => number.toLocaleString("en");
const spaced = (name) => name.replaceAll("_", " ");
const allSweeps = (summary.lidars ?? [summary]).reduce((sum, { sweeps }) => sum + sweeps, 0);

function describeRun() {
  const name = summary.recording.split(/[\\/]/).pop();
  byId("title").textContent = name;
  document.title = `${name} · lidar_perception`;
  const facts = {
    Sweeps: counted(allSweeps) + (summary.lidars ? ` (${summary.lidars.map(sweepsOf).join(", ")})` : ""),
    ...(summary.lidars && { LiDARs: `${summary.lidars.length}; the next figures are of ${summary.lidar_topic}` }),
    Sensor: summary.sensor,
    "Stixels per sweep": counted(summary.stixels_per_sweep),
    Cameras: camerasInWords(),
    Height: `${summary.mounting.height_m.toFixed(2)} m (${summary.mounting.source})`,
    "Motion from": Object.keys(summary.deskew).join(", "),
    "Time per sweep": `${summary.timings_ms.total.median.toFixed(0)} ms (${summary.backend}, ${summary.precision})`,
    Realism: summary.realism_score?.toFixed(2) ?? "none",
    ...(Number.isFinite(summary.unfamiliar_percent) && { "Unfamiliar sweeps": `${summary.unfamiliar_percent.toFixed(0)} %` }),
  };
  for (const [title, value] of Object.entries(facts)) {
    const pair = add(byId("facts"), "div");
    add(pair, "dt", title);
    add(pair, "dd", value);
  }
  byId("ramp").style.background = `linear-gradient(to right, ${RAMP.map(css)})`;
  byId("sampling").textContent = samplingInWords();
  const topics = summary.topics.map((topic) => topic.split("/").pop());
  const stored = topics.includes("points") ? "every point" : `only ${topics.join(", ")}, and not the labelled points`;
  byId("footer").textContent =
    `Made by lidar_perception ${summary.version}. The sweeps on this page are thinned for display. ` +
    `The bag that was written with it holds ${stored}.`;
}

function sweepsOf({ sweeps, lidar_topic, frame }) {
  const sharesTopic = summary.lidars.filter((other) => other.lidar_topic === lidar_topic).length > 1;
  return `${counted(sweeps)} of ${sharesTopic ? `'${frame}'` : lidar_topic}`;
}

// How many cameras were used, and the usual state of each that never was.
function camerasInWords() {
  const cameras = Object.entries(summary.cameras);
  const unused = cameras.filter(([, states]) => !states.ok);
  const usual = (states) => Object.keys(states).sort((a, b) => states[b] - states[a])[0];
  const reasons = unused.map(([name, states]) => `; ${name} is ${usual(states)}`).join("");
  return cameras.length ? `${cameras.length - unused.length} of ${cameras.length} used${reasons}` : "none";
}

function samplingInWords() {
  if (frames.length === allSweeps) return "This page shows every sweep in 3D.";
  const which = chosen ? "those that --report-sweeps chose" : "samples: the worst and an even spread. --report-sweeps chooses others";
  return `This page shows ${frames.length} of the ${counted(allSweeps)} sweeps in 3D. They are ${which}, and “lidar-perception view” opens all.`;
}

// Lists the verdicts on the cameras, and the faults and warnings. One that came in a sample gets a button to show that.
function listNotes(show) {
  for (const kind of ["wrong", "unknown", "right"]) {
    for (const { calibration, message } of summary.calibration) {
      if (calibration === kind) add(byId("verdicts"), "li", message).className = kind;
    }
  }
  for (const { kind, message, count, when } of faultsFirst) {
    const item = Object.assign(add(byId("warnings"), "li", `${message} (${count}×${when && `, in ${when}`}) `), { className: kind });
    const index = frames.findIndex(({ record, topic }) =>
      [...record.faults, ...record.warnings].some((own) => [own, `${topic} (${record.frame}): ${own}`].includes(message)));
    if (index < 0 || count >= allSweeps) continue;
    add(item, "button", `Show sweep ${frames[index].number + 1}`).onclick = () => {
      show(index);
      byId("scene").scrollIntoView({ block: "nearest" });
    };
  }
}

// Says which sweep is shown, why it is among the samples, and what was wrong with it.
function describeFrame({ number, sensor, topic, stamp, stixels, deskew, reasons, record }) {
  const lidar = summary.lidars ? `${sensor} on ${topic}, in '${record.frame}' · ` : "";
  byId("caption").textContent =
    `Sweep ${number + 1} of ${allSweeps} · ${lidar}${stamp} s · ` +
    `${counted(record.returns)} points · ${counted(stixels)} Stixels · deskew: ${deskew}`;
  const figures = Object.keys(curves).filter((name) => record[name] !== null).map((name) => `${name} ${record[name].toFixed(2)}`);
  byId("state").replaceChildren();
  add(byId("state"), "strong", reasons.map((reason) => `${reason}. `).join(""));
  add(byId("state"), "span", [`This sweep: ${figures.join(", ")}.`, ...record.faults].join(" "));
}

// Shows the legend of what the 3D view draws in this mode.
function showLegend(mode) {
  const own = LEGENDS[mode];
  byId("classes").hidden = !CLASS_MODES.includes(mode);
  byId("key").hidden = !own;
  if (!own) return;
  byId("key").querySelector("h2").textContent = own.title;
  const table = byId("key").querySelector("table");
  table.replaceChildren();
  for (const [colour, meaning] of own.entries) addRow(table, [meaning]).firstChild.prepend(swatch(colour));
}

function listClasses(onToggle) {
  for (const [label, name] of classes) {
    const row = add(byId("legend"), "tr");
    const caption = add(add(row, "td"), "label");
    const box = Object.assign(add(caption, "input"), { type: "checkbox", checked: true, autocomplete: "off" });
    box.onchange = () => onToggle(label, box.checked);
    caption.append(swatch(colours[label]), spaced(name));
    const percent = summary.class_percent[name] ?? 0;
    add(row, "td", percent && percent < 0.1 ? "< 0.1 %" : `${percent.toFixed(1)} %`);
  }
}

function listTimings() {
  const timings = Object.entries(summary.timings_ms).map(([stage, { median, p99 }]) => [spaced(stage), median.toFixed(1), p99.toFixed(1)]);
  for (const cells of [["", "median", "99 %"], ...timings]) addRow(byId("timings"), cells);
}
