// What we use of tfjs-node 4.22. Its own types cannot be imported, since it may not be installed.
import type * as tf from '@tensorflow/tfjs-core';

/** tfjs-node's kernels look their backend up by this name. */
export const TFJS_NAME = 'tensorflow';

/** A tensor inside TensorFlow. */
export interface Handle {
  id: number;
  shape: number[];
  dtype: number;
}

export interface OpAttribute {
  name: string;
  type: number;
  value: string | number | boolean | number[];
}

/** What our own build adds, in binding/graph.h. A graph's tensors have ids of their own, and no values. */
export interface FunctionBuilder {
  newGraph(): object;
  addConstant(graph: object, shape: number[], dtype: number, values: ArrayBufferView): Handle[];
  addOp(graph: object, op: string, attributes: OpAttribute[], inputs: number[]): Handle[];
  /** Makes `name` an op for `executeOp`. With `compile`, XLA fuses its body. */
  defineFunction(graph: object, name: string, inputs: number[], outputs: number[], compile: boolean): void;
}

export interface CudaInfo {
  /** 1000·major + 10·minor of the newest CUDA that the driver runs, or 0 without a driver. */
  driverVersion: number;
  /** Such as CUDA_ERROR_NO_DEVICE, or empty. */
  driverError: string;
  /** The name of the first visible GPU, or empty. */
  gpu: string;
  /** That GPU's 10·major + minor, or 0. */
  computeCapability: number;
  /** TensorFlow's own switch, as 0 or 1. */
  usesTf32: number;
}

export interface Binding extends Partial<FunctionBuilder> {
  TF_Version: string;
  TF_ATTR_STRING: number;
  TF_ATTR_INT: number;
  TF_ATTR_BOOL: number;
  TF_ATTR_TYPE: number;
  TF_ATTR_SHAPE: number;
  /** In our CUDA build. It also has TensorFlow load the NVIDIA libraries that it needs. */
  inspectCuda?(): CudaInfo;
  disableTf32?(): void;
  isUsingGpuDevice(): boolean;
  createTensor(shape: number[], dtype: number, values: Int32Array | Float32Array): number;
  deleteTensor(id: number): void;
  executeOp(name: string, attributes: OpAttribute[], inputs: number[], outputs: number): Handle[];
}

export interface TensorFlowBackend extends tf.KernelBackend {
  binding: Binding;
  getDTypeInteger(dtype: tf.DataType): number;
  getInputTensorIds(tensors: tf.TensorInfo[]): number[];
  /** Takes over the handle. */
  createOutputTensor(handle: Handle): tf.Tensor;
}
