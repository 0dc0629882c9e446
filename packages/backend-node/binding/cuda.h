// What TensorFlow finds of CUDA, which it otherwise says only in its log.
#pragma once
#include <dlfcn.h>

#include "values.h"

// TensorFlow's own search, since it starts from its library's folder. Its header would need all of Abseil.
namespace tsl::internal::DsoLoader {
// As absl::Status: one word, which its destructor causes to be returned in memory.
struct Outcome {
  uintptr_t word;
  ~Outcome() {}
};
Outcome TryDlopenCUDALibraries();
}  // namespace tsl::internal::DsoLoader

namespace tsl {
void enable_tensor_float_32_execution(bool enabled);
bool tensor_float_32_execution_enabled();
}  // namespace tsl

namespace langevin {

// TensorFlow chooses its convolutions' layout by a switch of its own, which NVIDIA's variable does not reach.
inline napi_value DisableTf32(napi_env, const Value *) {
  tsl::enable_tensor_float_32_execution(false);
  return nullptr;
}

constexpr int kCapabilityMajor = 75, kCapabilityMinor = 76;

// NVIDIA's driver API. Each call returns 0 or an error's code.
template <typename... Arguments>
int CallDriver(void *driver, const char *name, Arguments... arguments) {
  const auto function = reinterpret_cast<int (*)(Arguments...)>(driver ? dlsym(driver, name) : nullptr);
  return function ? function(arguments...) : -1;
}

inline napi_value InspectCuda(napi_env env, const Value *) {
  tsl::internal::DsoLoader::TryDlopenCUDALibraries();
  void *driver = dlopen("libcuda.so.1", RTLD_NOW);
  const int code = CallDriver(driver, "cuInit", 0);
  int version = 0;
  CallDriver(driver, "cuDriverGetVersion", &version);
  const char *error = nullptr;
  if (code > 0) CallDriver(driver, "cuGetErrorName", code, &error);
  char name[256] = "";
  int device = 0, major = 0, minor = 0;
  if (code == 0 && CallDriver(driver, "cuDeviceGet", &device, 0) == 0) {
    CallDriver(driver, "cuDeviceGetName", name, int(sizeof name - 1), device);
    CallDriver(driver, "cuDeviceGetAttribute", &major, kCapabilityMajor, device);
    CallDriver(driver, "cuDeviceGetAttribute", &minor, kCapabilityMinor, device);
  }
  return MakeObject(env, {{"driverVersion", Make(env, int64_t(version))},
                          {"driverError", Make(env, std::string(error ? error : ""))},
                          {"computeCapability", Make(env, int64_t(10 * major + minor))},
                          {"usesTf32", Make(env, int64_t(tsl::tensor_float_32_execution_enabled()))},
                          {"gpu", Make(env, std::string(name))}});
}

}  // namespace langevin
