// Starts the page, and steps through its frames. The address names the sweep, so that a link or Back returns to it.
let wantedIndex = 0;

async function showFrame(index) {
  wantedIndex = index;
  byId("frame").value = index;
  const frame = await unpack(frames[index]);
  if (index !== wantedIndex) return; // The slider has moved on meanwhile.
  scene.frame = frame;
  buildScene();
  drawStrips(frame);
  listObjects(frame);
  markOnTimeline(index);
  describeFrame(frame);
}

function chooseFrame(index) {
  history.replaceState(null, "", `#sweep=${frames[index].number + 1}`);
  showFrame(index);
}

function showFrameOfAddress() {
  const index = frames.findIndex(({ number }) => location.hash === `#sweep=${number + 1}`);
  if (frames.length) showFrame(Math.max(index, 0));
}

function startPlayer() {
  const slider = Object.assign(byId("frame"), { max: frames.length - 1, oninput: () => chooseFrame(+slider.value) });
  let timer = 0;
  byId("play").onclick = ({ target }) => {
    timer = timer ? clearInterval(timer) : setInterval(() => showFrame((wantedIndex + 1) % frames.length), 500);
    target.textContent = timer ? "Pause" : "Play";
  };
  byId("play").disabled = slider.disabled = frames.length < 2;
  addEventListener("hashchange", showFrameOfAddress);
  addEventListener("pageshow", drawScene); // A page that the browser kept in memory may have lost its picture.
  showFrameOfAddress();
}

function showClass(label, shown) {
  if (shown) scene.hidden.delete(label);
  else scene.hidden.add(label);
  buildScene();
}

describeRun();
listNotes(chooseFrame);
listTimings();
listClasses(showClass);
startTimeline(chooseFrame);
startScene();
startPlayer();
