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
  const fields = [
    ...['firstGroup', 'endGroup', ...readers.map(({ name }) => `${name}Start`), ...sizes].map(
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
    ${code}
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

/** Compiles each shader once. */
export class Pipelines {
  readonly #compiled = new Map<string, Pipeline>();
  readonly #layouts = new Map<string, GPUBindGroupLayout>();

  constructor(readonly device: GPUDevice) {}

  get(shader: Shader): Pipeline {
    const code = sourceOf(shader);
    const known = this.#compiled.get(code);
    if (known) return known;
    const { device } = this;
    const layout = this.#layoutOf(shader);
    const pipeline = device.createComputePipeline({
      label: shader.label ?? '',
      layout: device.createPipelineLayout({ bindGroupLayouts: [layout] }),
      compute: { module: device.createShaderModule({ code }), entryPoint: 'main' },
    });
    this.#compiled.set(code, { pipeline, layout });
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
