import { Address, at } from '../memory';
import { PANEL } from '../multiply';
import { copyRun } from '../runs';

/** From [panel, input, tap, PANEL] to `columns` columns of [tap, input, stride]. Items are the rows of a panel. */
export function joinPanels(
  begin: i32,
  end: i32,
  y: Address,
  stride: i32,
  panels: Address,
  columns: i32,
  taps: i32,
  inputs: i32,
): void {
  for (let k = begin; k < end; k++) {
    const row = at(y, ((k % taps) * inputs + k / taps) * stride);
    for (let column = 0; column < columns; column += PANEL)
      copyRun(at(row, column), at(panels, column * taps * inputs + k * PANEL), min(PANEL, columns - column));
  }
}
