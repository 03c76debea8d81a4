// Starts the page, and steps through its frames.
async function showFrame() {
  const index = byId("frame").value;
  const frame = await unpack(frames[index]);
  if (index !== byId("frame").value) return; // The slider has moved on meanwhile.
  scene.frame = frame;
  buildScene();
  drawStrips(frame);
  byId("caption").textContent =
    `Sweep ${frame.number + 1} of ${allSweeps} · ${lidarOf(frame)}${frame.stamp} s · ` +
    `${counted(frame.returns)} points · ${counted(frame.stixels)} Stixels · deskew: ${frame.deskew}`;
}

// The words that name a frame's LiDAR in the caption. They are empty if the run has only one.
function lidarOf({ frame_id, sensor }) {
  if (!summary.lidars) return "";
  const inFrame = summary.lidars.filter((lidar) => lidar.frame === frame_id);
  const alike = inFrame.filter((lidar) => lidar.sensor === sensor);
  const topics = (alike.length ? alike : inFrame).map((lidar) => lidar.lidar_topic);
  return `${sensor} on ${topics.join(" or ")}, in '${frame_id}' · `;
}

function startPlayer() {
  const slider = Object.assign(byId("frame"), { max: frames.length - 1, oninput: showFrame });
  const advance = () => {
    slider.value = (+slider.value + 1) % frames.length;
    showFrame();
  };
  let timer = 0;
  byId("play").onclick = ({ target }) => {
    timer = timer ? clearInterval(timer) : setInterval(advance, 500);
    target.textContent = timer ? "Pause" : "Play";
  };
  if (frames.length) showFrame();
}

function showClass(label, shown) {
  if (shown) scene.hidden.delete(label);
  else scene.hidden.add(label);
  buildScene();
}

describeRun();
listTimings();
listClasses(showClass);
startScene();
startPlayer();
