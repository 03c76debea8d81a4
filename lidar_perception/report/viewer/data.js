// What page.py and frames.py stored in the page.
const byId = (id) => document.getElementById(id);
const { summary, notes, curves, classes, names, colours, stepsPerMetre, chosen, frames } = JSON.parse(byId("data").textContent);

// A frame with its arrays: bytes as they are, and positions as x, y, z, x, ... in metres.
async function unpack(frame) {
  const packed = Uint8Array.from(atob(frame.data), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const buffer = await new Response(stream).arrayBuffer();
  const unpacked = { ...frame };
  let start = 0;
  for (const [name, size] of Object.entries(frame.sizes)) {
    const bytes = new Uint8Array(buffer, start, size);
    unpacked[name] = name.endsWith("_xyz") ? positionsFrom(bytes) : bytes;
    start += size;
  }
  return unpacked;
}

// The positions that `_packed` in frames.py turned into these bytes.
function positionsFrom(bytes) {
  const values = bytes.length / 2;
  const count = values / 3;
  const xyz = new Float32Array(values);
  for (let i = 0, sum = 0; i < values; i++) {
    const folded = bytes[i] | (bytes[values + i] << 8);
    sum += (folded >> 1) ^ -(folded & 1);
    xyz[3 * (i % count) + Math.floor(i / count)] = sum / stepsPerMetre;
  }
  return xyz;
}
