// The sweep as the LiDAR sees it: a row for each beam, and a column for each bearing.
function drawStrip({ rows, columns }, id, values, colour) {
  const canvas = byId(id);
  const context = canvas.getContext("2d");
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

function drawStrips(frame) {
  drawStrip(frame, "labels", frame.label_image, colourOf);
  drawStrip(frame, "stixels", frame.stixel_image, (value) => blend(colourOf(value & 127), WHITE, value > 127 ? 0.6 : 0));
  const context = drawStrip(frame, "realism", frame.depth_image, (depth) => (depth ? [0, 0, 8].map((tint) => tint + 3.6 * depth) : EMPTY));
  for (const [, , , across, down, real] of frame.regions) {
    context.beginPath();
    context.arc(across * context.canvas.width, down * context.canvas.height, 1.5 + frame.columns / 500, 0, 2 * Math.PI);
    context.fillStyle = css(realismColour(real));
    context.fill();
  }
}
