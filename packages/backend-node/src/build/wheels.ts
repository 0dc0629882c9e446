/** A PyPI wheel, and the starts of the paths to take from it. None of its Python is used. */
export interface Wheel {
  requirement: string;
  paths: string[];
}

export const LIBRARIES = ['libtensorflow_cc.so.2', 'libtensorflow_framework.so.2'];
const HEADERS = ['tensorflow/c/', 'tensorflow/core/platform/', 'tsl/', 'xla/tsl/'];

/** In tfjs-node's own 2.9.1, the wheel has the C API only inside a Python extension. */
const tensorflow = (name: string): Wheel => ({
  requirement: `${name}==2.22.0`,
  paths: [...LIBRARIES, ...HEADERS.map((path) => `include/${path}`)].map((path) => `tensorflow/${path}`),
});

/** TensorFlow looks for these in ../nvidia, as pip lays them out. */
const nvidia = (name: string, version: string, paths = ['lib/']): Wheel => ({
  requirement: `nvidia-${name}-cu12==${version}`,
  paths: paths.map((path) => `nvidia/${name.replace('-', '_')}/${path}`),
});

export const CPU_WHEELS = [tensorflow('tensorflow-cpu')];

/** TensorFlow's `and-cuda` extra, without what serves only its profiler and its collectives. The largest are first. */
export const CUDA_WHEELS = [
  tensorflow('tensorflow'),
  nvidia('cudnn', '9.29.0.40'),
  nvidia('cublas', '12.9.3.13'),
  nvidia('cusparse', '12.5.10.65'),
  nvidia('cusolver', '11.7.5.82', ['lib/libcusolver.so']),
  nvidia('cufft', '11.4.1.4'),
  nvidia('cuda-nvrtc', '12.9.86', ['lib/libnvrtc.so', 'lib/libnvrtc-builtins.so']),
  nvidia('cuda-nvcc', '12.9.86', ['bin/', 'nvvm/libdevice/']),
  nvidia('nvjitlink', '12.9.86'),
  nvidia('cuda-runtime', '12.9.79'),
];
