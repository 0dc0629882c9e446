import { QUEUE_BYTES, setQueue } from './native';

/** A byte offset. It is negative above 2 GB, so addresses are added and tested for equality, never ordered. */
export type Address = i32;

/** The first 64 KB are never written, so a missing operand or a padded pixel can be read from here. */
export const ZEROS: Address = 0;

/** This thread's working memory. Each thread has its own instance, and so its own copy of a global. */
export let scratch: Address = 0;

export function setScratch(address: Address): void {
  setQueue(address);
  scratch = address + QUEUE_BYTES;
}

// @inline
export function at(base: Address, index: i32): Address {
  return base + (index << 2);
}

// @inline
export function atOrZeros(base: Address, index: i32): Address {
  return base === ZEROS ? ZEROS : at(base, index);
}

// @inline
export function blocksOf(count: i32, block: i32): i32 {
  return (count + block - 1) / block;
}

// @inline
export function roundUp(count: i32, powerOfTwo: i32): i32 {
  return (count + powerOfTwo - 1) & -powerOfTwo;
}
