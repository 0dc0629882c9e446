/** Threads in every workgroup. */
export const LANES = 64;

/** The standard's minimum, which every adapter has. */
export const MAX_STORAGE_BUFFERS = 8;

export interface Binding {
  name: string;
  type: 'f32' | 'u32';
  isOutput: boolean;
}

export interface Shader {
  /** WGSL that defines `fn run(group: i32, lane: i32)`. */
  code: string;
  bindings: Binding[];
  /** The names of the fields of the uniform `p`: first those of type i32, then those of type f32. */
  sizes: string[];
  numbers: string[];
}

/** Shapes are uniforms, so one pipeline serves every layer and batch size. */
function sourceOf({ code, bindings, sizes, numbers }: Shader): string {
  const fields = [...sizes.map((name) => `${name}: i32`), ...numbers.map((name) => `${name}: f32`)];
  const arrays = bindings.map(
    ({ name, type, isOutput }, index) =>
      `@group(0) @binding(${index + 1}) var<storage, ${isOutput ? 'read_write' : 'read'}> ${name}: array<${type}>;`,
  );
  return /* wgsl */ `
    const LANES = ${LANES};
    struct Parameters { ${fields.join(', ')} }
    @group(0) @binding(0) var<uniform> p: Parameters;
    ${arrays.join('\n')}
    ${code}
    @compute @workgroup_size(LANES)
    fn main(
      @builtin(workgroup_id) id: vec3u,
      @builtin(num_workgroups) grid: vec3u,
      @builtin(local_invocation_index) lane: u32,
    ) {
      let group = i32(id.y * grid.x + id.x);
      if (group < p.workgroups) { run(group, i32(lane)); }
    }`;
}

/** Spelled out, because an automatic layout drops the bindings that a shader does not use. */
function layoutOf(device: GPUDevice, bindings: Binding[]): GPUPipelineLayout {
  const types: GPUBufferBindingType[] = [
    'uniform',
    ...bindings.map(({ isOutput }) => (isOutput ? 'storage' : 'read-only-storage')),
  ];
  const entries = types.map((type, binding) => ({
    binding,
    visibility: GPUShaderStage.COMPUTE,
    buffer: { type },
  }));
  return device.createPipelineLayout({ bindGroupLayouts: [device.createBindGroupLayout({ entries })] });
}

const compiled = new WeakMap<GPUDevice, Map<string, GPUComputePipeline>>();

export function pipelineOf(device: GPUDevice, shader: Shader): GPUComputePipeline {
  const pipelines = compiled.get(device) ?? new Map<string, GPUComputePipeline>();
  compiled.set(device, pipelines);
  const code = sourceOf(shader);
  const pipeline =
    pipelines.get(code) ??
    device.createComputePipeline({
      layout: layoutOf(device, shader.bindings),
      compute: { module: device.createShaderModule({ code }), entryPoint: 'main' },
    });
  pipelines.set(code, pipeline);
  return pipeline;
}
