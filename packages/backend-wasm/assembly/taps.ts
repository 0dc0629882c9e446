// Along one axis, a tap of output position o meets the input position o·stride + offset.
import { blocksOf } from './memory';

/** How many output positions meet the input before `position`. */
// @inline
export function outputsBefore(position: i32, offset: i32, stride: i32): i32 {
  return blocksOf(max(position - offset, 0), stride);
}

/** The output position that meets the input at `position`, or −1. */
// @inline
export function outputMeeting(position: i32, offset: i32, stride: i32, outputs: i32): i32 {
  const reach = position - offset;
  return reach >= 0 && reach % stride === 0 && reach / stride < outputs ? reach / stride : -1;
}
