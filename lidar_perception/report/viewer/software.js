// The painter for browsers without WebGL. It draws triangles as outlines.
function softwarePainter(canvas) {
  const CUT_M = 3; // Lines end this far before the camera.
  const context = canvas.getContext("2d");
  return (shapes, m, [dotAtOneMetre, leastDot, mostDot]) => {
    const { width, height } = canvas;
    const image = context.createImageData(width, height);
    const pixels = image.data.fill(255);
    const depths = new Float32Array(width * height).fill(Infinity);

    const project = (xyz, i) => {
      const x = xyz[i], y = xyz[i + 1], z = xyz[i + 2];
      const depth = m[3] * x + m[7] * y + m[11] * z + m[15];
      const across = (m[0] * x + m[4] * y + m[8] * z + m[12]) / depth;
      const up = (m[1] * x + m[5] * y + m[9] * z + m[13]) / depth;
      return [((1 + across) * width) / 2, ((1 - up) * height) / 2, depth];
    };
    const plot = (x, y, depth, rgb, i) => {
      const pixel = Math.floor(y) * width + Math.floor(x);
      if (x < 0 || y < 0 || x >= width || y >= height || depth >= depths[pixel]) return;
      depths[pixel] = depth;
      for (let channel = 0; channel < 3; channel++) pixels[4 * pixel + channel] = rgb[i + channel];
    };
    const point = ({ xyz, rgb }, i) => {
      const [x, y, depth] = project(xyz, i);
      const size = Math.round(clamp(dotAtOneMetre / depth, leastDot, mostDot));
      if (depth < NEAR_M) return;
      for (let k = 0; k < size * size; k++) plot(x + (k % size) - size / 2, y + Math.floor(k / size) - size / 2, depth, rgb, i);
    };
    const line = ({ xyz, rgb }, i, j) => {
      let a = project(xyz, i);
      let b = project(xyz, j);
      if (Math.max(a[2], b[2]) < CUT_M) return;
      const share = (CUT_M - a[2]) / (b[2] - a[2]);
      const cut = () => project([0, 1, 2].map((axis) => xyz[i + axis] + share * (xyz[j + axis] - xyz[i + axis])), 0);
      if (a[2] < CUT_M) a = cut();
      else if (b[2] < CUT_M) b = cut();
      const steps = clamp(Math.ceil(Math.hypot(b[0] - a[0], b[1] - a[1])), 1, width + height);
      for (let k = 0; k <= steps; k++) {
        const t = k / steps;
        plot(a[0] + t * (b[0] - a[0]), a[1] + t * (b[1] - a[1]), a[2] + t * (b[2] - a[2]), rgb, t < 0.7 ? i : j);
      }
    };

    for (const shape of shapes) {
      const stride = { points: 3, lines: 6, triangles: 9 }[shape.kind];
      for (let i = 0; i < shape.xyz.length; i += stride) {
        if (shape.kind === "points") point(shape, i);
        else line(shape, i, i + 3);
        if (shape.kind === "triangles") {
          line(shape, i, i + 6);
          line(shape, i + 3, i + 6);
        }
      }
    }
    context.putImageData(image, 0, 0);
  };
}
