import type { Activation } from '@langevin/backend';

/** In step with assembly/activation.ts. */
export const ACTIVATION_CODES: Record<Activation, number> = {
  identity: 0,
  silu: 1,
  gelu: 2,
  geluTanh: 3,
  relu: 4,
};
