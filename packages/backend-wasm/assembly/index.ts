// The module exports this and every file of kernels/. A kernel does the items [begin, end) of a job.
// Unless it says otherwise, its items are the entries of its output. Sizes and strides count floats.
export { setScratch } from './memory';
