import { BUILT_INS } from './wgsl/built-ins.js';
import { declareReader, type Reader } from './wgsl/readers.js';

/** Threads in every workgroup. */
export const LANES = 64;

/** The standard's minimum, which every adapter has. */
export const MAX_STORAGE_BUFFERS = 8;

export interface Shader {
  /** Its name in WebGPU's messages and in profilers. */
  label?: string;
  /** WGSL that defines `fn run(group: i32, lane: i32)`. */
  code: string;
  readers: Reader[];
  /** `code` indexes each as a whole array, though only a window of it may be bound. */
  outputs: string[];
  outputType: 'f32' | 'u32';
  /** The names of the fields of the uniform `p`: first those of type i32, then those of type f32. */
  sizes: string[];
  numbers: string[];
}

export interface Pipeline {
  pipeline: GPUComputePipeline;
  layout: GPUBindGroupLayout;
}

/** Shapes are uniforms, so one pipeline serves every layer and batch size. */
function sourceOf({ code, readers, outputs, outputType, sizes, numbers }: Shader): string {
  const bound = [...readers.map(({ name }) => name), ...outputs];
  const fields = [
    ...['firstGroup', 'endGroup', ...bound.map((name) => `${name}Start`), ...sizes].map(
      (name) => `${name}: i32`,
    ),
    ...numbers.map((name) => `${name}: f32`),
  ];
  const written = outputs.map(
    (name, index) =>
      `@group(0) @binding(${1 + readers.length + index}) var<storage, read_write> ${name}: array<${outputType}>;`,
  );
  return /* wgsl */ `
    const LANES = ${LANES};
    struct Parameters { ${fields.join(', ')} }
    @group(0) @binding(0) var<uniform> p: Parameters;
    ${readers.map((reader, index) => declareReader(reader, 1 + index)).join('\n')}
    ${written.join('\n')}
    ${code.replace(new RegExp(`(?<![\\w.])(${outputs.join('|')})\\[`, 'g'), '$1[p.$1Start + ')}
    @compute @workgroup_size(LANES)
    fn main(
      @builtin(workgroup_id) id: vec3u,
      @builtin(num_workgroups) grid: vec3u,
      @builtin(local_invocation_index) lane: u32,
    ) {
      let group = p.firstGroup + i32(id.y * grid.x + id.x);
      if (group < p.endGroup) { run(group, i32(lane)); }
    }`;
}

function withBuiltIns(source: string, features: ReadonlySet<string>): string {
  const used = BUILT_INS.filter(({ name }) => source.includes(`${name}(`));
  return [
    ...used.filter(({ feature }) => features.has(feature)).map(({ extension }) => `enable ${extension};`),
    ...used.map(({ feature, native, portable }) => (features.has(feature) ? native : portable)),
    source,
  ].join('\n');
}

/** Compiles each shader once. */
export class Pipelines {
  readonly #compiled = new Map<string, Pipeline>();
  readonly #layouts = new Map<string, GPUBindGroupLayout>();

  readonly #features: Set<string>;

  constructor(readonly device: GPUDevice) {
    this.#features = new Set(device.features);
  }

  /** Does without a feature of the device from now on. */
  avoid(feature: GPUFeatureName): void {
    this.#features.delete(feature);
    this.#compiled.clear();
  }

  get(shader: Shader): Pipeline {
    const { readers, outputs, outputType, sizes, numbers } = shader;
    const kinds = readers.map(({ name, format, quads }) => `${name} ${format} ${quads}`);
    const key = [kinds, outputs, outputType, sizes, numbers, shader.code].join(';');
    const known = this.#compiled.get(key);
    if (known) return known;
    const { device } = this;
    const code = withBuiltIns(sourceOf(shader), this.#features);
    const layout = this.#layoutOf(shader);
    const pipeline = device.createComputePipeline({
      label: shader.label ?? '',
      layout: device.createPipelineLayout({ bindGroupLayouts: [layout] }),
      compute: { module: device.createShaderModule({ code }), entryPoint: 'main' },
    });
    this.#compiled.set(key, { pipeline, layout });
    return { pipeline, layout };
  }

  /** Spelled out, because an automatic layout drops the bindings that a shader does not use. */
  #layoutOf({ readers, outputs }: Shader): GPUBindGroupLayout {
    const key = `${readers.length} ${outputs.length}`;
    const buffers: GPUBufferBindingLayout[] = [
      { type: 'uniform', hasDynamicOffset: true },
      ...readers.map(() => ({ type: 'read-only-storage' as const })),
      ...outputs.map(() => ({ type: 'storage' as const })),
    ];
    const layout =
      this.#layouts.get(key) ??
      this.device.createBindGroupLayout({
        entries: buffers.map((buffer, binding) => ({ binding, visibility: GPUShaderStage.COMPUTE, buffer })),
      });
    this.#layouts.set(key, layout);
    return layout;
  }
}
