// What travels with a model in its checkpoint and never trains: a safety checker, or a text encoder.
import type { StoredWeight } from '@langevin/backend/internal';

export type PartTensors = Readonly<Record<string, StoredWeight>>;

/** Its tensors stay where they are stored, so it takes none of a backend's memory. */
export interface PackedPart<Tensors = PartTensors> {
  /** Plain JSON. */
  readonly record: unknown;
  readonly tensors: Tensors;
}

export type PartToStore = PackedPart<PartTensors | Promise<PartTensors>>;

/** Gives `next`, whose files now stay open in place of those of `held`. */
export function replacePart(held: PackedPart | undefined, next?: PackedPart): PackedPart | undefined {
  for (const { bytes } of Object.values(next?.tensors ?? {})) bytes.retain?.();
  for (const { bytes } of Object.values(held?.tensors ?? {})) bytes.release?.();
  return next;
}
