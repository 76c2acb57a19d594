// The addon: what Node cannot do by itself. src/linux/native.ts declares its types.
#pragma once

#include <napi.h>

#include <cstdint>

// A number, a bigint, the address of a typed array's bytes, or 0 for null.
uint64_t ToWord(const Napi::Value &value);

void ExportSystem(Napi::Env env, Napi::Object exports);
void ExportWatcher(Napi::Env env, Napi::Object exports);
void ExportDrain(Napi::Env env, Napi::Object exports);
