import { decodeRun, Format } from '../formats';
import { Address, at, blocksOf, scratch } from '../memory';
import { PANEL } from '../multiply';
import { holdLoops, releaseLoops } from '../native';
import { transpose } from '../runs';

/** In step with src/kernels/stored.ts. */
const SPAN = 256;
/** It leaves room for what a decoder spoils. */
const PITCH = SPAN + 48;

/** Turns `outputs` stored rows of `depth` values into panels, [panel, depth, PANEL]. An item is SPAN rows of a panel. */
export function decodePanels(
  begin: i32,
  end: i32,
  panels: Address,
  outputs: i32,
  depth: i32,
  format: Format,
  bytes: Address,
  first: i32,
  factor: f32,
): void {
  const rows = at(scratch, 16);
  const spans = blocksOf(depth, SPAN);
  for (let item = begin; item < end; item++) {
    const panel = item / spans;
    const k = (item % spans) * SPAN;
    const count = min(SPAN, depth - k);
    for (let output = panel * PANEL; output < min(outputs, (panel + 1) * PANEL); output += 16) {
      const height = min(16, outputs - output);
      const corner = first + output * depth + k;
      const to = at(panels, (panel * depth + k) * PANEL + (output % PANEL));
      if (format === Format.Float32 && factor === 1) {
        transpose(to, PANEL, at(bytes, corner), depth, height, count);
        continue;
      }
      holdLoops();
      for (let row = 0; row < height; row++)
        decodeRun(at(rows, row * PITCH), format, bytes, corner + row * depth, count, factor);
      transpose(to, PANEL, rows, PITCH, height, count);
      releaseLoops();
    }
  }
}
