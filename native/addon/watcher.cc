// Puts a descriptor on the event loop: Node has no SOCK_SEQPACKET sockets and no pidfds.
#include "addon.h"

#include <memory>
#include <uv.h>

namespace {

struct Watcher {
  uv_poll_t poll;
  Napi::FunctionReference callback;
  Napi::AsyncContext context;
  std::shared_ptr<Watcher *> handle; // null inside once closed

  Watcher(Napi::Function function)
      : callback(Napi::Persistent(function)), context(function.Env(), "forku:watch"),
        handle(std::make_shared<Watcher *>(this)) {
    poll.data = this;
  }

  void Close() {
    *handle = nullptr;
    uv_close(reinterpret_cast<uv_handle_t *>(&poll),
             [](uv_handle_t *closed) { delete static_cast<Watcher *>(closed->data); });
  }
};

void OnEvent(uv_poll_t *poll, int status, int) {
  auto *watcher = static_cast<Watcher *>(poll->data);
  // libuv stops watching on POLLERR; the callback learns of the error from its own read.
  if (status < 0)
    uv_poll_start(poll, UV_READABLE, OnEvent);
  Napi::Env env = watcher->callback.Env();
  Napi::HandleScope scope(env);
  try {
    watcher->callback.MakeCallback(env.Global(), {}, watcher->context);
  } catch (const Napi::Error &error) {
    napi_fatal_exception(env, error.Value());
  }
}

Napi::Value Watch(const Napi::CallbackInfo &info) {
  Napi::Env env = info.Env();
  uv_loop_t *loop;
  napi_get_uv_event_loop(env, &loop);
  auto fd = static_cast<int>(ToWord(info[0]));
  auto watcher = std::make_unique<Watcher>(info[1].As<Napi::Function>());
  if (int error = uv_poll_init(loop, &watcher->poll, fd))
    throw Napi::Error::New(env, uv_strerror(error));
  uv_poll_start(&watcher->poll, UV_READABLE, OnEvent);
  return Napi::Function::New(env, [handle = watcher.release()->handle](const Napi::CallbackInfo &) {
    if (*handle)
      (*handle)->Close();
  });
}

} // namespace

void ExportWatcher(Napi::Env env, Napi::Object exports) {
  exports["watch"] = Napi::Function::New<Watch>(env);
}
