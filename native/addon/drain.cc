// Copies ranges of another process's memory into a file, leaving out pages of zeros.
#include "addon.h"

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <cstring>
#include <memory>
#include <sys/uio.h>
#include <system_error>
#include <thread>
#include <unistd.h>
#include <vector>

namespace {

constexpr uint64_t kPage = 4096;
constexpr uint64_t kChunk = 256 * 1024; // stays in the cache between the read and the write
constexpr uint64_t kBytesPerThread = 1024 * 1024;
constexpr uint64_t kMaxThreads = 4;

// As TypeScript passes them. The file offset of a page is its address.
struct Range {
  uint64_t start, end, keep_zeros;
};

struct Extent {
  uint64_t start, end;
};

struct Job {
  pid_t pid;
  int memory, file;
  std::vector<Range> chunks;
  std::atomic<size_t> next{0};
  std::atomic<int> error{0};
};

bool IsZero(const char *page) { return !page[0] && !std::memcmp(page, page + 1, kPage - 1); }

// /proc/PID/mem comes first: process_vm_readv pins pages, and so copies each that a fork shares.
// Only the latter waits for a pager, though.
bool Read(const Job &job, uint64_t address, char *buffer, uint64_t length) {
  while (length) {
    iovec local{buffer, length}, remote{reinterpret_cast<void *>(address), length};
    ssize_t got = pread(job.memory, buffer, length, static_cast<off_t>(address));
    if (got <= 0)
      got = process_vm_readv(job.pid, &local, 1, &remote, 1, 0);
    if (got <= 0)
      return false;
    address += got, buffer += got, length -= got;
  }
  return true;
}

bool Write(const Job &job, uint64_t address, const char *buffer, uint64_t length) {
  while (length) {
    ssize_t put = pwrite(job.file, buffer, length, static_cast<off_t>(address));
    if (put < 0)
      return false;
    address += put, buffer += put, length -= put;
  }
  return true;
}

bool DrainChunk(const Job &job, const Range &chunk, char *buffer, std::vector<Extent> &stored) {
  uint64_t length = chunk.end - chunk.start;
  if (!Read(job, chunk.start, buffer, length))
    return false;
  for (uint64_t from = 0, to; from < length; from = to + kPage) {
    to = from;
    while (to < length && (chunk.keep_zeros || !IsZero(buffer + to)))
      to += kPage;
    if (!Write(job, chunk.start + from, buffer + from, to - from))
      return false;
    if (to > from)
      stored.push_back({chunk.start + from, chunk.start + to});
  }
  return true;
}

void Work(Job &job, std::vector<Extent> &stored) {
  std::unique_ptr<char[]> buffer(new char[kChunk]);
  for (size_t index; !job.error && (index = job.next++) < job.chunks.size();)
    if (!DrainChunk(job, job.chunks[index], buffer.get(), stored))
      job.error = errno;
}

// Starts on construction, so that the caller can do other work before it waits.
class Drain {
public:
  Drain(std::unique_ptr<Job> job, uint64_t bytes) : job_(std::move(job)) {
    uint64_t cores = std::clamp<uint64_t>(std::thread::hardware_concurrency(), 2, kMaxThreads);
    uint64_t helpers = std::min(cores - 1, bytes / kBytesPerThread);
    parts_.resize(1 + helpers);
    try {
      for (size_t i = 1; i <= helpers; i++)
        threads_.emplace_back(Work, std::ref(*job_), std::ref(parts_[i]));
    } catch (const std::system_error &) {
      // The threads that did start take over the work.
    }
  }

  ~Drain() { Finish(ECANCELED); }

  // Joins in, unless there is an `error` to give up with. Gives the first errno, or 0.
  int Finish(int error) {
    if (error)
      job_->error = error;
    Work(*job_, parts_[0]);
    for (auto &thread : threads_)
      thread.join();
    threads_.clear();
    return job_->error;
  }

  std::vector<Extent> Stored() const;

private:
  std::unique_ptr<Job> job_;
  std::vector<std::vector<Extent>> parts_;
  std::vector<std::thread> threads_;
};

std::vector<Extent> Drain::Stored() const {
  std::vector<Extent> all, merged;
  for (auto &part : parts_)
    all.insert(all.end(), part.begin(), part.end());
  std::sort(all.begin(), all.end(), [](auto &a, auto &b) { return a.start < b.start; });
  for (auto &extent : all) {
    if (!merged.empty() && merged.back().end == extent.start)
      merged.back().end = extent.end;
    else
      merged.push_back(extent);
  }
  return merged;
}

Napi::Value Finish(Drain &drain, const Napi::CallbackInfo &info) {
  if (int error = drain.Finish(info[0].ToBoolean() ? ECANCELED : 0))
    return Napi::Number::New(info.Env(), -error);
  std::vector<Extent> stored = drain.Stored();
  auto result = Napi::BigUint64Array::New(info.Env(), stored.size() * 2, napi_biguint64_array);
  for (size_t i = 0; i < stored.size(); i++) {
    result[2 * i] = stored[i].start;
    result[2 * i + 1] = stored[i].end;
  }
  return result;
}

Napi::Value StartDrain(const Napi::CallbackInfo &info) {
  auto owned = std::make_unique<Job>();
  Job &job = *owned;
  job.pid = static_cast<pid_t>(ToWord(info[0]));
  job.memory = static_cast<int>(ToWord(info[1]));
  job.file = static_cast<int>(ToWord(info[2]));
  auto words = info[3].As<Napi::BigUint64Array>();
  uint64_t bytes = 0;
  for (size_t i = 0; i + 2 < words.ElementLength(); i += 3) {
    Range range{words[i], words[i + 1], words[i + 2]};
    if (range.start > range.end || (range.start | range.end) % kPage)
      throw Napi::RangeError::New(info.Env(), "a range must be whole pages");
    bytes += range.end - range.start;
    for (uint64_t at = range.start; at < range.end; at += kChunk)
      job.chunks.push_back({at, std::min(at + kChunk, range.end), range.keep_zeros});
  }

  auto drain = std::make_shared<Drain>(std::move(owned), bytes);
  return Napi::Function::New(
      info.Env(), [drain](const Napi::CallbackInfo &call) { return Finish(*drain, call); });
}

} // namespace

void ExportDrain(Napi::Env env, Napi::Object exports) {
  exports["startDrain"] = Napi::Function::New<StartDrain>(env);
}
