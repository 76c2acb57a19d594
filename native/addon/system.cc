// Raw system calls, made on the calling thread: ptrace belongs to the thread that attached.
#include "addon.h"

#include <algorithm>
#include <array>
#include <cerrno>
#include <chrono>
#include <cpuid.h>
#include <future>
#include <malloc.h>
#include <sched.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <thread>
#include <unistd.h>

using namespace std::chrono_literals;

uint64_t ToWord(const Napi::Value &value) {
  bool lossless;
  void *data = nullptr;
  switch (value.Type()) {
  case napi_number:
    return static_cast<uint64_t>(value.As<Napi::Number>().Int64Value());
  case napi_bigint:
    return value.As<Napi::BigInt>().Uint64Value(&lossless);
  case napi_null:
  case napi_undefined:
    return 0;
  default:
    if (napi_get_typedarray_info(value.Env(), value, nullptr, nullptr, &data, nullptr, nullptr))
      throw Napi::TypeError::New(value.Env(), "expected a number, a bigint or a typed array");
    return reinterpret_cast<uintptr_t>(data);
  }
}

using Call = std::array<uint64_t, 7>;

static Call ToCall(const Napi::CallbackInfo &info) {
  Call words{};
  for (size_t i = 0; i < std::min(words.size(), info.Length()); i++)
    words[i] = ToWord(info[i]);
  return words;
}

static double Issue(const Call &words) {
  long result = syscall(words[0], words[1], words[2], words[3], words[4], words[5], words[6]);
  return result == -1 ? -errno : static_cast<double>(result);
}

static Napi::Value Syscall(const Napi::CallbackInfo &info) {
  return Napi::Number::New(info.Env(), Issue(ToCall(info)));
}

static Napi::Value StartSyscall(const Napi::CallbackInfo &info) {
  // With both policies allowed, it runs on being waited for if no thread can be had.
  auto result = std::async(std::launch::async | std::launch::deferred, Issue, ToCall(info)).share();
  return Napi::Function::New(info.Env(), [result](const Napi::CallbackInfo &call) {
    return Napi::Number::New(call.Env(), result.get());
  });
}

static Napi::Value AddressOf(const Napi::CallbackInfo &info) {
  return Napi::BigInt::New(info.Env(), ToWord(info[0]));
}

// waitpid has no timeout, so poll: eagerly at first, since most stops come within microseconds.
static Napi::Value WaitFor(const Napi::CallbackInfo &info) {
  auto tid = static_cast<pid_t>(ToWord(info[0]));
  auto limit = std::chrono::microseconds(ToWord(info[1]));
  auto start = std::chrono::steady_clock::now();
  for (;;) {
    int status;
    pid_t result = waitpid(tid, &status, __WALL | WNOHANG);
    if (result)
      return Napi::Number::New(info.Env(), result < 0 ? -errno : status);
    auto waited = std::chrono::steady_clock::now() - start;
    if (waited >= limit)
      return Napi::Number::New(info.Env(), -ETIMEDOUT);
    if (waited < 100us)
      sched_yield();
    else
      std::this_thread::sleep_for(waited / 32);
  }
}

static Napi::Value Cpuid(const Napi::CallbackInfo &info) {
  auto words = Napi::Uint32Array::New(info.Env(), 4);
  __get_cpuid_count(ToWord(info[0]), ToWord(info[1]), &words[0], &words[1], &words[2], &words[3]);
  return words;
}

static void TrimHeap(const Napi::CallbackInfo &) { malloc_trim(0); }

void ExportSystem(Napi::Env env, Napi::Object exports) {
  exports["syscall"] = Napi::Function::New<Syscall>(env);
  exports["startSyscall"] = Napi::Function::New<StartSyscall>(env);
  exports["addressOf"] = Napi::Function::New<AddressOf>(env);
  exports["waitFor"] = Napi::Function::New<WaitFor>(env);
  exports["trimHeap"] = Napi::Function::New<TrimHeap>(env);
  exports["cpuid"] = Napi::Function::New<Cpuid>(env);
}
