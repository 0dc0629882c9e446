import { Address, at } from '../memory';
import { readView, View } from '../view';

export function copyView(begin: i32, end: i32, y: Address, x: Address, view: View): void {
  readView(at(y, begin), x, view, begin, end);
}
