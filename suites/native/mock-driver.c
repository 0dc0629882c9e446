// An NVIDIA driver of version VERSION that fails to start with the error CODE.
int cuInit(unsigned flags) { return CODE; }

int cuDriverGetVersion(int *version) {
  *version = VERSION;
  return 0;
}

int cuGetErrorName(int code, const char **name) {
  *name = code == 100 ? "CUDA_ERROR_NO_DEVICE" : "CUDA_ERROR_SYSTEM_DRIVER_MISMATCH";
  return 0;
}
