/** Past this many, shapes keep changing, and the old groups are let go. */
const MOST_GROUPS = 16_384;

interface Branch {
  group?: GPUBindGroup;
  next?: WeakMap<object, Branch>;
}

/** Makes each bind group once. */
export class BindGroups {
  #root: Branch = {};
  #count = 0;

  constructor(readonly device: GPUDevice) {}

  /** `keys` are a layout or a pipeline, and the buffers. */
  get(keys: object[], describe: () => GPUBindGroupDescriptor): GPUBindGroup {
    if (this.#count >= MOST_GROUPS) [this.#root, this.#count] = [{}, 0];
    let branch = this.#root;
    for (const key of keys) {
      branch.next ??= new WeakMap();
      const next = branch.next.get(key) ?? {};
      branch.next.set(key, next);
      branch = next;
    }
    if (!branch.group) {
      branch.group = GPUDevice.prototype.createBindGroup.call(this.device, describe());
      this.#count++;
    }
    return branch.group;
  }

  /** Runs a program of tfjs's, which asks the device for a new bind group each time, and has no hook for that. */
  during<T>(program: { pipeline?: object }, run: () => T): T {
    this.device.createBindGroup = (descriptor) => {
      const resources = [...descriptor.entries].map(({ resource }) =>
        'buffer' in resource ? resource.buffer : resource,
      );
      return this.get([program.pipeline as object, ...resources], () => descriptor);
    };
    try {
      return run();
    } finally {
      Reflect.deleteProperty(this.device, 'createBindGroup');
    }
  }
}
