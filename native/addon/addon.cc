#include "addon.h"

static Napi::Object Init(Napi::Env env, Napi::Object exports) {
  ExportSystem(env, exports);
  ExportWatcher(env, exports);
  ExportDrain(env, exports);
  return exports;
}

NODE_API_MODULE(forku, Init)
