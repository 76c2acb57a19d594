// Shared by the self-checking programs. Each one sets some state up, calls checkpoint(), where the
// test captures it, verifies the state and returns passed(). The original and every copy go on
// from the checkpoint when a line arrives on their own stdin.
#ifndef FORKU_TEST_CHECK_H
#define FORKU_TEST_CHECK_H

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define PAGE ((size_t)4096)
#define MIB ((size_t)1 << 20)
// Large enough to be shared through the pager, and to span several of its windows.
#define LARGE (8 * MIB)
#define READ_WRITE (PROT_READ | PROT_WRITE)

#define CHECK(condition) ((condition) ? (void)0 : fail(__FILE__, __LINE__, #condition))

static inline _Noreturn void fail(const char *file, int line, const char *condition) {
  fprintf(stderr, "%s:%d: failed: %s (errno %d)\n", file, line, condition, errno);
  _exit(1);
}

// Writes one line, unbuffered and without allocating.
static inline void say(const char *text) {
  char line[512];
  int length = snprintf(line, sizeof line, "%s\n", text);
  CHECK(write(STDOUT_FILENO, line, length) == length);
}

// Reads one line and no more; false at the end of input. EINTR is a failure on purpose.
static inline bool read_line(char *line, size_t size) {
  for (size_t length = 0;; length++) {
    CHECK(length < size);
    ssize_t count = read(STDIN_FILENO, &line[length], 1);
    CHECK(count >= 0);
    if (count == 0 || line[length] == '\n') {
      line[length] = '\0';
      return count == 1;
    }
  }
}

static inline void checkpoint(void) {
  char line[64];
  say("ready");
  CHECK(read_line(line, sizeof line));
}

static inline int passed(void) {
  say("ok");
  return 0;
}

// Ends a program whose feature this machine lacks; the test is skipped with this reason.
static inline _Noreturn void unsupported(const char *reason) {
  printf("unsupported: %s\n", reason);
  exit(0);
}

// Memory. A pattern is never zero and differs from word to word, so that a misplaced page shows.
// The pattern of `memory + offset` has the seed `seed + offset`.

static inline void fill(void *memory, size_t size, uint64_t seed) {
  for (size_t offset = 0; offset < size; offset += sizeof(uint64_t))
    *(volatile uint64_t *)((char *)memory + offset) = ~(seed + offset);
}

static inline bool holds(const void *memory, size_t size, uint64_t seed) {
  for (size_t offset = 0; offset < size; offset += sizeof(uint64_t))
    if (*(const volatile uint64_t *)((const char *)memory + offset) != ~(seed + offset))
      return false;
  return true;
}

// Whether bytes `from` to `to` of a region filled with seed 0 are as they were.
static inline bool intact(const char *region, size_t from, size_t to) {
  return holds(region + from, to - from, from);
}

static inline bool is_zero(const void *memory, size_t size) {
  for (size_t offset = 0; offset < size; offset += sizeof(uint64_t))
    if (*(const volatile uint64_t *)((const char *)memory + offset) != 0)
      return false;
  return true;
}

static inline char *map_anonymous(size_t size, int protection, int flags) {
  char *memory = mmap(NULL, size, protection, MAP_ANONYMOUS | flags, -1, 0);
  CHECK(memory != MAP_FAILED);
  return memory;
}

// A private region filled with seed 0. Inaccessible pages keep it from merging with others.
static inline char *filled_region(size_t size) {
  char *region = map_anonymous(size + 2 * PAGE, PROT_NONE, MAP_PRIVATE) + PAGE;
  CHECK(mprotect(region, size, READ_WRITE) == 0);
  fill(region, size, 0);
  return region;
}

// Creates a file that holds `size` bytes of the pattern with seed 0, and returns it open.
static inline int filled_file(const char *path, size_t size) {
  char *content = filled_region(size);
  int fd = open(path, O_RDWR | O_CREAT | O_EXCL, 0600);
  CHECK(fd >= 0 && write(fd, content, size) == (ssize_t)size);
  CHECK(munmap(content, size) == 0);
  return fd;
}

static inline char *map_file(int fd, size_t size, int protection, int flags, off_t offset) {
  char *memory = mmap(NULL, size, protection, flags, fd, offset);
  CHECK(memory != MAP_FAILED);
  return memory;
}

// Whether the mapping at `address` has a two-letter flag on its VmFlags line in smaps.
static inline bool has_vm_flag(const void *address, const char *flag) {
  FILE *smaps = fopen("/proc/self/smaps", "r");
  CHECK(smaps != NULL);
  char line[4096];
  bool inside = false, found = false;
  while (fgets(line, sizeof line, smaps)) {
    uintptr_t start, end;
    if (sscanf(line, "%lx-%lx ", &start, &end) == 2)
      inside = start <= (uintptr_t)address && (uintptr_t)address < end;
    else if (inside && strncmp(line, "VmFlags:", strlen("VmFlags:")) == 0)
      found = strstr(line + strlen("VmFlags:"), flag) != NULL;
  }
  fclose(smaps);
  return found;
}

// Faults.

enum access { READING, WRITING };

static sigjmp_buf fault_return __attribute__((unused));

static inline void on_fault(int number) { siglongjmp(fault_return, number); }

// The signal that an access raises, or 0. A write stores the byte that was there.
static __attribute__((unused)) int fault_from(enum access access, volatile char *address) {
  signal(SIGSEGV, on_fault);
  signal(SIGBUS, on_fault);
  int number = sigsetjmp(fault_return, true);
  if (number == 0) {
    char byte = *address;
    if (access == WRITING)
      *address = byte;
  }
  signal(SIGSEGV, SIG_DFL);
  signal(SIGBUS, SIG_DFL);
  return number;
}

// Children, threads and signals.

static inline bool succeeded(pid_t child) {
  int status;
  return child > 0 && waitpid(child, &status, 0) == child && status == 0;
}

static inline pthread_t start_thread(void *(*body)(void *), void *argument) {
  pthread_t thread;
  CHECK(pthread_create(&thread, NULL, body, argument) == 0);
  return thread;
}

static inline void *join_thread(pthread_t thread) {
  void *result;
  CHECK(pthread_join(thread, &result) == 0);
  return result;
}

static inline sigset_t only_signal(int number) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, number);
  return set;
}

static inline void block_signal(int number) {
  sigset_t set = only_signal(number);
  CHECK(pthread_sigmask(SIG_BLOCK, &set, NULL) == 0);
}

static inline bool is_blocked(int number) {
  sigset_t set;
  CHECK(pthread_sigmask(SIG_BLOCK, NULL, &set) == 0);
  return sigismember(&set, number);
}

// Takes a blocked signal, waiting up to `seconds` for it.
static inline bool take_signal(int number, int seconds, siginfo_t *info) {
  sigset_t set = only_signal(number);
  return sigtimedwait(&set, info, &(struct timespec){.tv_sec = seconds}) == number;
}

// The checkpoint of a program with threads. `barrier` counts them and the main thread; each of
// them calls sit_out_checkpoint().
static inline void checkpoint_with(pthread_barrier_t *barrier) {
  pthread_barrier_wait(barrier);
  checkpoint();
  pthread_barrier_wait(barrier);
}

static inline void sit_out_checkpoint(pthread_barrier_t *barrier) {
  pthread_barrier_wait(barrier);
  pthread_barrier_wait(barrier);
}

#endif
