import { BindGroups } from './bind-groups.js';
import type { Range } from './reach.js';
import { Pipelines } from './shader.js';
import type { Reader } from './wgsl/readers.js';

/** Windows resets a GPU after 2 s in one piece of work. This takes a third of a second at 50 GFLOP/s. */
const FLOPS_PER_SUBMIT = 16e9;
/** Few enough that the GPU starts while the rest of a step is recorded. */
const DISPATCHES_PER_SUBMIT = 64;
/** The room for one dispatch's uniforms, which is also the standard's alignment for them. */
const UNIFORM_WORDS = 64;
/** What an entry of a kernel that waits on memory counts as. */
export const FLOPS_PER_ENTRY = 32;

/** Entry `i` of a tensor is entry `start + i` of the buffer. One without a buffer is never read. */
export interface Place {
  name: string;
  buffer?: GPUBuffer;
  start: number;
}

export type Source = Reader & Place;

/** What a shader sees. Sources and tables are functions of their name, outputs are arrays, and the rest are in `p`. */
export interface Launch {
  label?: string;
  sources: Source[];
  /** Values from the host, such as one for each sample. */
  tables?: Record<string, Float32Array | Uint32Array>;
  outputs: Place[];
  sizes?: Record<string, number>;
  numbers?: Record<string, number>;
  /** Binds the tensors as u32, for exact work on their bits. */
  asBits?: boolean;
  /** WGSL declarations that the shader needs. */
  library?: string;
  flops: number;
}

/** The commands that are not yet submitted. */
export interface Commands {
  openPass(): GPUComputePassEncoder;
  /** Calls the launcher's `finish` first. */
  flush(): void;
}

/** Has a shader run `body` for every `i` below the size `indices`. */
export const perIndex = (body: string): string =>
  `let i = group * LANES + lane;\nif (i >= p.indices) { return; }\n${body}`;

const roundUp = (words: number): number => Math.ceil(words / UNIFORM_WORDS) * UNIFORM_WORDS;

/** Records dispatches, and cuts them into submits of bounded work. */
export class Launcher {
  readonly bindGroups: BindGroups;
  readonly pipelines: Pipelines;
  /** The uniforms and tables of one submit, which reach the device in one write. */
  #words = new Int32Array();
  #buffer!: GPUBuffer;
  #pending = { words: 0, flops: 0, dispatches: 0 };

  constructor(
    readonly device: GPUDevice,
    readonly commands: Commands,
  ) {
    this.pipelines = new Pipelines(device);
    this.bindGroups = new BindGroups(device);
  }

  /** Runs `body` on every `lane` of every `group` in a range. */
  dispatch([firstGroup, endGroup]: Range, launch: Launch, body: string): void {
    const workgroups = endGroup - firstGroup;
    if (workgroups === 0) return;
    const { label, sources, outputs, sizes = {}, asBits, library = '', flops } = launch;
    const numbers = { ...launch.numbers };
    for (const { name, scale } of sources) if (scale !== undefined) numbers[`${name}Scale`] = scale;
    const tables = Object.entries(launch.tables ?? {});
    const { pipeline, layout } = this.pipelines.get({
      label,
      code: `${library}\nfn run(group: i32, lane: i32) {${body}\n}`,
      readers: [
        ...sources,
        ...tables.map(
          ([name, values]): Reader => ({ name, format: values instanceof Float32Array ? 'f32' : 'u32' }),
        ),
      ],
      outputs: outputs.map(({ name }) => name),
      outputType: asBits ? 'u32' : 'f32',
      sizes: Object.keys(sizes),
      numbers: Object.keys(numbers),
    });
    const fields = [
      ...Object.values(sizes),
      ...new Int32Array(Float32Array.from(Object.values(numbers)).buffer),
    ];
    const words = tables.reduce((sum, [, { length }]) => sum + roundUp(length), UNIFORM_WORDS);
    const pieces =
      Math.ceil(workgroups / Math.max(1, Math.floor((workgroups * FLOPS_PER_SUBMIT) / flops))) || 1;
    for (let piece = 0; piece < pieces; piece++) {
      const [first, end] = [piece, piece + 1].map(
        (edge) => firstGroup + Math.floor((edge * workgroups) / pieces),
      );
      this.reserve((flops * (end - first)) / workgroups, words);
      const starts = [
        ...sources.map(({ start }) => start),
        ...tables.map(([, { buffer, byteOffset, length }]) =>
          this.#put(new Int32Array(buffer, byteOffset, length)),
        ),
        ...outputs.map(({ start }) => start),
      ];
      const offset = 4 * this.#put([first, end, ...starts, ...fields]);
      const own = this.#buffer;
      const buffers = [{}, ...sources, ...tables.map(() => ({})), ...outputs].map(
        ({ buffer }: Partial<Place>) => buffer ?? own,
      );
      // Too many workgroups for one axis are folded into two, and the shader skips the excess.
      const rows = Math.ceil((end - first) / this.device.limits.maxComputeWorkgroupsPerDimension);
      const pass = this.commands.openPass();
      pass.setPipeline(pipeline);
      pass.setBindGroup(0, this.#bind(layout, buffers), [offset]);
      pass.dispatchWorkgroups(Math.ceil((end - first) / rows), rows);
    }
  }

  /** Makes room for one dispatch, in the next submit if this one is full. */
  reserve(flops: number, words = 0): void {
    const pending = this.#pending;
    if (
      pending.flops + flops > FLOPS_PER_SUBMIT ||
      pending.dispatches >= DISPATCHES_PER_SUBMIT ||
      pending.words + words > this.#words.length
    )
      this.commands.flush();
    if (words > this.#words.length) {
      this.#words = new Int32Array(2 * words + 4 * DISPATCHES_PER_SUBMIT * UNIFORM_WORDS);
      this.#buffer = this.device.createBuffer({
        size: this.#words.byteLength,
        usage: GPUBufferUsage.UNIFORM | GPUBufferUsage.STORAGE | GPUBufferUsage.COPY_DST,
      });
    }
    this.#pending.flops += flops;
    this.#pending.dispatches++;
  }

  /** Sends what the recorded dispatches need, just before their submit. Returns their work. */
  finish(): number {
    const { words, flops } = this.#pending;
    if (words > 0) this.device.queue.writeBuffer(this.#buffer, 0, this.#words.buffer, 0, 4 * words);
    this.#pending = { words: 0, flops: 0, dispatches: 0 };
    return flops;
  }

  /** The first buffer holds the uniforms. */
  #bind(layout: GPUBindGroupLayout, buffers: GPUBuffer[]): GPUBindGroup {
    return this.bindGroups.get([layout, ...buffers], () => ({
      layout,
      entries: buffers.map((buffer, binding) => ({
        binding,
        resource: binding === 0 ? { buffer, size: 4 * UNIFORM_WORDS } : { buffer },
      })),
    }));
  }

  #put(values: ArrayLike<number>): number {
    const start = this.#pending.words;
    this.#words.set(values, start);
    this.#pending.words += roundUp(values.length);
    return start;
  }
}
