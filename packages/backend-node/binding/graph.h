// Builds TensorFlow functions, which `executeOp` then calls by name. src/binding.ts has the signatures.
#pragma once
#include <algorithm>
#include <memory>

#include "values.h"

namespace langevin {

struct Status : tfnodejs::TF_AutoStatus {
  void Check() const {
    if (TF_GetCode(status) != TF_OK) throw std::runtime_error(TF_Message(status));
  }
};

struct Graph {
  TF_Graph *graph = TF_NewGraph();
  // A tensor's id is its index here.
  std::vector<TF_Output> tensors;
  int nodes = 0;

  ~Graph() { TF_DeleteGraph(graph); }

  static Graph &Of(Value handle) {
    void *pointer;
    Check(napi_get_value_external(handle.env, handle.value, &pointer));
    return *static_cast<Graph *>(pointer);
  }

  std::vector<TF_Output> Tensors(Value ids) const {
    std::vector<TF_Output> result;
    for (int64_t id : ids.Integers()) result.push_back(tensors.at(id));
    return result;
  }

  TF_OperationDescription *Begin(const std::string &op) {
    return TF_NewOperation(graph, op.c_str(), ("node" + std::to_string(nodes++)).c_str());
  }

  // The handles of the node's outputs, with the shapes that TensorFlow infers.
  napi_value Finish(napi_env env, TF_OperationDescription *description) {
    Status status;
    TF_Operation *node = TF_FinishOperation(description, status.status);
    status.Check();
    std::vector<napi_value> handles;
    for (int index = 0; index < TF_OperationNumOutputs(node); index++) {
      const TF_Output output{node, index};
      const int rank = TF_GraphGetTensorNumDims(graph, output, status.status);
      std::vector<int64_t> shape(std::max(rank, 0));
      if (rank > 0) TF_GraphGetTensorShape(graph, output, shape.data(), rank, status.status);
      status.Check();
      if (rank < 0 || std::count(shape.begin(), shape.end(), -1) > 0)
        throw std::runtime_error(std::string("The shape of ") + TF_OperationOpType(node) + " depends on its values.");
      handles.push_back(MakeObject(env, {{"id", Make(env, int64_t(tensors.size()))},
                                         {"shape", Make(env, shape)},
                                         {"dtype", Make(env, int64_t(TF_OperationOutputType(output)))}}));
      tensors.push_back(output);
    }
    return Make(env, handles);
  }
};

inline void SetAttribute(TF_OperationDescription *node, const char *name, int64_t type, Value value) {
  if (type == TF_ATTR_STRING) {
    const std::string text = value.Text();
    TF_SetAttrString(node, name, text.data(), text.size());
  } else if (type == TF_ATTR_SHAPE || (type == TF_ATTR_INT && value.IsList())) {
    const std::vector<int64_t> list = value.Integers();
    (type == TF_ATTR_SHAPE ? TF_SetAttrShape : TF_SetAttrIntList)(node, name, list.data(), list.size());
  } else if (type == TF_ATTR_INT) {
    TF_SetAttrInt(node, name, value.Integer());
  } else if (type == TF_ATTR_FLOAT) {
    TF_SetAttrFloat(node, name, value.Number());
  } else if (type == TF_ATTR_BOOL) {
    TF_SetAttrBool(node, name, value.Truth());
  } else if (type == TF_ATTR_TYPE) {
    TF_SetAttrType(node, name, TF_DataType(value.Integer()));
  } else {
    throw std::runtime_error(std::string("The attribute ") + name + " has an unknown type.");
  }
}

inline napi_value NewGraph(napi_env env, const Value *) {
  napi_value handle;
  const napi_finalize remove = [](napi_env, void *graph, void *) { delete static_cast<Graph *>(graph); };
  Check(napi_create_external(env, new Graph, remove, nullptr, &handle));
  return handle;
}

inline napi_value AddConstant(napi_env env, const Value *arguments) {
  Graph &graph = Graph::Of(arguments[0]);
  const std::vector<int64_t> shape = arguments[1].Integers();
  const auto type = TF_DataType(arguments[2].Integer());
  size_t bytes = TF_DataTypeSize(type);
  for (int64_t size : shape) bytes *= size;
  void *data;
  Check(napi_get_typedarray_info(env, arguments[3].value, nullptr, nullptr, &data, nullptr, nullptr));
  if (arguments[3]["byteLength"].Integer() != int64_t(bytes))
    throw std::runtime_error("A constant's values do not fill its shape.");
  const tfnodejs::TF_AutoTensor tensor(
      CopyingNewTensor(type, shape.data(), shape.size(), data, bytes, [](void *, size_t, void *) {}, nullptr));
  Status status;
  TF_OperationDescription *node = graph.Begin("Const");
  TF_SetAttrType(node, "dtype", type);
  TF_SetAttrTensor(node, "value", tensor.tensor, status.status);
  return graph.Finish(env, node);
}

inline napi_value AddOp(napi_env env, const Value *arguments) {
  Graph &graph = Graph::Of(arguments[0]);
  const std::vector<TF_Output> inputs = graph.Tensors(arguments[3]);
  const std::vector<Value> attributes = arguments[2].List();
  TF_OperationDescription *node = graph.Begin(arguments[1].Text());
  // An op that takes a list, such as ConcatV2, has it first, and its length in N.
  size_t listed = 0;
  for (const Value &attribute : attributes)
    if (attribute["name"].Text() == "N") listed = std::min<size_t>(attribute["value"].Integer(), inputs.size());
  if (listed > 0) TF_AddInputList(node, inputs.data(), listed);
  for (size_t index = listed; index < inputs.size(); index++) TF_AddInput(node, inputs[index]);
  for (const Value &attribute : attributes)
    SetAttribute(node, attribute["name"].Text().c_str(), attribute["type"].Integer(), attribute["value"]);
  return graph.Finish(env, node);
}

inline napi_value DefineFunction(napi_env env, const Value *arguments) {
  const Graph &graph = Graph::Of(arguments[0]);
  const std::vector<TF_Output> inputs = graph.Tensors(arguments[2]), outputs = graph.Tensors(arguments[3]);
  Status status;
  const std::unique_ptr<TF_Function, void (*)(TF_Function *)> function(
      TF_GraphToFunction(graph.graph, arguments[1].Text().c_str(), false, -1, nullptr, inputs.size(), inputs.data(),
                         outputs.size(), outputs.data(), nullptr, nullptr, nullptr, status.status),
      TF_DeleteFunction);
  status.Check();
  if (arguments[4].Truth()) {
    // The protocol buffer AttrValue { b: true }.
    const char yes[] = {0x28, 0x01};
    TF_FunctionSetAttrValueProto(function.get(), "_XlaMustCompile", yes, sizeof yes, status.status);
    status.Check();
  }
  // The context is private, hence -fno-access-control.
  TFE_ContextAddFunction(tfnodejs::GetTFJSBackend(env)->tfe_context_, function.get(), status.status);
  status.Check();
  return nullptr;
}

}  // namespace langevin
