// tfjs-node's binding, with its sources unchanged, and our functions beside its own.
#include <node_api.h>

#include <cstring>

#include "tensorflow/c/c_api.h"

// A function's threads may be the last to hold an input, and only Node's own thread may release a JavaScript array.
static TF_Tensor *CopyingNewTensor(TF_DataType type, const int64_t *shape, int rank, void *data, size_t bytes,
                                   void (*release)(void *, size_t, void *), void *owner) {
  TF_Tensor *tensor = TF_AllocateTensor(type, shape, rank, bytes);
  if (bytes > 0) std::memcpy(TF_TensorData(tensor), data, bytes);
  release(data, bytes, owner);
  return tensor;
}
#define TF_NewTensor CopyingNewTensor

#undef NAPI_MODULE
#define NAPI_MODULE(name, initialize)
#include "binding/tfjs_backend.cc"
#include "binding/tfjs_binding.cc"
// These use what the two above define.
#include "cuda.h"
#include "graph.h"

NAPI_MODULE_INIT() {
  if (!tfnodejs::InitTFNodeJSBinding(env, exports)) return nullptr;
  const napi_property_descriptor methods[] = {
      langevin::Method<langevin::NewGraph>("newGraph"),
      langevin::Method<langevin::AddConstant>("addConstant"),
      langevin::Method<langevin::AddOp>("addOp"),
      langevin::Method<langevin::DefineFunction>("defineFunction"),
#ifdef LANGEVIN_CUDA
      langevin::Method<langevin::InspectCuda>("inspectCuda"),
      langevin::Method<langevin::DisableTf32>("disableTf32"),
#endif
  };
  napi_define_properties(env, exports, std::size(methods), methods);
  return exports;
}
