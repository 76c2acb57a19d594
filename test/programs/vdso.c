// The vDSO is where libc remembers it, and its clocks are live, not a picture of the old ones.
#include "check.h"

#include <elf.h>
#include <sys/auxv.h>

static int64_t nanoseconds(struct timespec time) { return time.tv_sec * 1000000000 + time.tv_nsec; }

static void verify_clock(clockid_t clock) {
  struct timespec before, fast, after;
  CHECK(syscall(SYS_clock_gettime, clock, &before) == 0);
  CHECK(clock_gettime(clock, &fast) == 0);
  CHECK(syscall(SYS_clock_gettime, clock, &after) == 0);
  CHECK(nanoseconds(before) <= nanoseconds(fast) && nanoseconds(fast) <= nanoseconds(after));
}

int main(void) {
  verify_clock(CLOCK_MONOTONIC);
  checkpoint();
  CHECK(memcmp((void *)getauxval(AT_SYSINFO_EHDR), ELFMAG, SELFMAG) == 0);
  verify_clock(CLOCK_MONOTONIC);
  verify_clock(CLOCK_MONOTONIC_COARSE);
  verify_clock(CLOCK_REALTIME);
  return passed();
}
