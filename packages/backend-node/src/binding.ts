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

export interface Binding {
  TF_Version: string;
  TF_ATTR_STRING: number;
  TF_ATTR_INT: number;
  TF_ATTR_BOOL: number;
  TF_ATTR_TYPE: number;
  isUsingGpuDevice(): boolean;
  createTensor(shape: number[], dtype: number, values: Int32Array | Float32Array): number;
  deleteTensor(id: number): void;
  executeOp(name: string, attributes: OpAttribute[], inputs: number[], outputs: number): Handle[];
}

export interface TensorFlowBackend extends tf.KernelBackend {
  binding: Binding;
  getInputTensorIds(tensors: tf.TensorInfo[]): number[];
  /** Takes over the handle. */
  createOutputTensor(handle: Handle): tf.Tensor;
}
