// The timeline of all sweeps: a row for each curve, fault and warning, and a mark for each sweep that the page holds.
const MOST_NOTE_ROWS = 8;
const CURVE_HEIGHT = 34;
const LEAST_SPAN = 0.15;
const CURVE_HINTS = {
  health: "Of the sensor's worst sector. Below 0.5, a reading is past its limit.",
  confidence: "The mean confidence of the labels.",
  realism: "How real the cloud looks.",
  unfamiliarity: "How far the scene lies from what the model knows. Above 1, it is unfamiliar.",
};
const percentAt = (number) => `${(100 * number) / allSweeps}%`;
const nearest = (things, gap) => things.reduce((best, each) => (gap(each) < gap(best) ? each : best));

function addTrack(title, hint) {
  add(byId("timeline"), "span", title).title = hint;
  return Object.assign(add(byId("timeline"), "div"), { className: "track" });
}

// Draws a figure's curves, one for each LiDAR, on an axis that holds its values but does not magnify noise.
function addCurve(name, lines) {
  const values = lines.flat().map(([, value]) => value);
  const least = Math.min(...values);
  const most = Math.max(...values);
  const margin = Math.max(LEAST_SPAN - (most - least), 0) / 2;
  const bottom = least - margin;
  const top = most + margin;
  const track = addTrack(`${name[0].toUpperCase()}${name.slice(1)}, ${least.toFixed(2)} to ${most.toFixed(2)}`, CURVE_HINTS[name]);
  track.dataset.curve = name;
  const drawn = lines.map((line, index) => {
    const points = line.map(([number, value]) => `${number + 0.5},${(top - value) / (top - bottom)}`);
    return `<polyline points="${points[0]} ${points.join(" ")}" stroke="hsl(${227 + 137 * index} 63% 45%)"/>`;
  });
  track.innerHTML = `<svg height="${CURVE_HEIGHT}" viewBox="0 -0.1 ${allSweeps} 1.2" preserveAspectRatio="none">${drawn.join("")}</svg>`;
}

function addStretches(title, shown) {
  const track = addTrack(title, shown.map(({ message }) => message).join("\n"));
  for (const { kind, message, sweeps } of shown) {
    for (const [first, last] of sweeps) {
      const bar = Object.assign(add(track, "b"), { className: kind, title: message });
      Object.assign(bar.style, { left: percentAt(first - 1), width: percentAt(last - first + 1) });
    }
  }
}

function addSamples(show) {
  const track = addTrack(chosen ? "Chosen sweeps" : "Samples; the worst are red", "The sweeps that this page can show in 3D.");
  track.id = "samples";
  frames.forEach(({ number, reasons }, index) => {
    const title = [`Sweep ${number + 1}`, ...reasons].join(". ");
    const mark = Object.assign(add(track, "button"), { title, ariaLabel: title, className: reasons.length ? "worst" : "" });
    mark.style.left = percentAt(number + 0.5);
    mark.onclick = () => show(index);
  });
}

// What the timeline knows of a sweep. In a long run, a curve's value is the worst of its neighbourhood.
function readOut(number) {
  const figures = Object.entries(curves).map(([name, lines]) => {
    const [, value] = nearest(lines.flat(), ([other]) => Math.abs(other - number));
    return `${name} ${value.toFixed(2)}`;
  });
  const held = frames.some((frame) => frame.number === number);
  return [`Sweep ${number + 1}`, ...figures, held ? "click to show it" : `to show it, run with --report-sweeps ${number + 1}`].join(" · ");
}

function startTimeline(show) {
  for (const [name, lines] of Object.entries(curves)) addCurve(name, lines);
  const timed = faultsFirst.filter(({ sweeps }) => sweeps.length);
  for (const note of timed.slice(0, MOST_NOTE_ROWS)) addStretches(note.message, [note]);
  if (timed.length > MOST_NOTE_ROWS) addStretches(`${timed.length - MOST_NOTE_ROWS} more`, timed.slice(MOST_NOTE_ROWS));
  addSamples(show);

  const axis = Object.assign(addTrack("", ""), { id: "axis" });
  const step = [1, 2, 5, 10].map((each) => each * 10 ** Math.max(Math.floor(Math.log10(allSweeps / 8)), 0)).find((each) => allSweeps / each <= 12);
  for (let sweep = step; sweep <= allSweeps; sweep += step) add(axis, "span", counted(sweep)).style.left = percentAt(sweep - 0.5);

  for (const track of document.querySelectorAll(".track")) {
    const numberAt = ({ clientX }) => {
      const { left, width } = track.getBoundingClientRect();
      return clamp(Math.floor(((clientX - left) / width) * allSweeps), 0, allSweeps - 1);
    };
    track.onpointermove = (event) => (byId("readout").textContent = readOut(numberAt(event)));
    track.onclick = (event) => {
      if (!frames.length || event.target.tagName === "BUTTON") return;
      show(frames.indexOf(nearest(frames, ({ number }) => Math.abs(number - numberAt(event)))));
    };
  }
  byId("timeline").onpointerleave = () => (byId("readout").textContent = "");
}

function markOnTimeline(index) {
  byId("timeline").style.setProperty("--shown", percentAt(frames[index].number + 0.5));
  [...byId("samples").children].forEach((mark, other) => mark.setAttribute("aria-pressed", other === index));
}
