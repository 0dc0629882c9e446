import { existsSync, readFileSync } from 'node:fs';
import { cpus } from 'node:os';

/** By Linux's names for them. */
const FEATURES = {
  avx2: 'AVX2',
  avx512f: 'AVX-512',
  avx_vnni: 'AVX-VNNI',
  avx512_vnni: 'AVX-512 VNNI',
  amx_int8: 'AMX',
  asimddp: "NEON's dot product",
};

/** A virtual machine may name no more than the brand, so the family and the instruction sets follow. */
export function describeProcessor(): string {
  const text = existsSync('/proc/cpuinfo') ? readFileSync('/proc/cpuinfo', 'utf8') : '';
  const field = (name: string): string | undefined =>
    new RegExp(`^(?:${name})\\s*: (.*)`, 'm').exec(text)?.[1];
  const flags = field('flags|Features')?.split(' ') ?? [];
  const details = [
    ...['cpu family', 'model'].filter(field).map((name) => `${name.replace('cpu ', '')} ${field(name)}`),
    ...Object.entries(FEATURES).flatMap(([flag, name]) => (flags.includes(flag) ? [name] : [])),
  ];
  return `${cpus()[0].model}${details.length > 0 ? ` (${details.join(', ')})` : ''}`;
}
