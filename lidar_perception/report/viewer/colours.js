// Colours are [red, green, blue], from 0 to 255.
const WHITE = [255, 255, 255];
const EMPTY = [238, 240, 244];
const RAMP = [[202, 36, 48], [240, 190, 70], [32, 120, 190]];
const FREE = [170, 220, 240];
const OBSTACLE = [70, 70, 80];
const SCAN = [230, 50, 40];
const MAP_SHADES = [WHITE, [212, 219, 230], [250, 232, 170], [245, 200, 110], [235, 150, 70], [105, 105, 115]]; // See map_frame.py.

const css = (rgb) => `rgb(${rgb.join(" ")})`;
const colourOf = (label) => (label ? colours[label] ?? [0, 0, 0] : EMPTY);
const blend = (a, b, share) => a.map((value, i) => Math.round(value + share * (b[i] - value)));
const realismColour = (real) => (real < 0.5 ? blend(RAMP[0], RAMP[1], 2 * real) : blend(RAMP[1], RAMP[2], 2 * real - 1));
