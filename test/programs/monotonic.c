// The monotonic clocks never go back, neither through the vDSO nor through the kernel.
#include "check.h"

static time_t seconds(clockid_t clock) {
  struct timespec fast, slow;
  CHECK(clock_gettime(clock, &fast) == 0 && syscall(SYS_clock_gettime, clock, &slow) == 0);
  CHECK(slow.tv_sec >= fast.tv_sec && slow.tv_sec - fast.tv_sec < 60);
  return fast.tv_sec;
}

int main(void) {
  time_t monotonic = seconds(CLOCK_MONOTONIC), boottime = seconds(CLOCK_BOOTTIME);
  checkpoint();
  CHECK(seconds(CLOCK_MONOTONIC) >= monotonic && seconds(CLOCK_MONOTONIC) < monotonic + 600);
  CHECK(seconds(CLOCK_BOOTTIME) >= boottime);
  return passed();
}
