// Interval timers keep their settings, and one that repeats goes on firing.
#include "check.h"

#include <sys/time.h>

int main(void) {
  struct itimerval fast = {{0, 10000}, {0, 10000}}, slow = {{77, 0}, {1000, 0}}, now;
  block_signal(SIGALRM);
  CHECK(setitimer(ITIMER_REAL, &fast, NULL) == 0);
  CHECK(setitimer(ITIMER_VIRTUAL, &slow, NULL) == 0 && setitimer(ITIMER_PROF, &slow, NULL) == 0);
  checkpoint();
  for (int i = 0; i < 3; i++)
    CHECK(take_signal(SIGALRM, 10, NULL));
  CHECK(getitimer(ITIMER_REAL, &now) == 0 && now.it_interval.tv_usec == 10000);
  for (int which = ITIMER_VIRTUAL; which <= ITIMER_PROF; which++) {
    CHECK(getitimer(which, &now) == 0 && now.it_interval.tv_sec == 77);
    CHECK(now.it_value.tv_sec > 900 && now.it_value.tv_sec <= 1000);
  }
  return passed();
}
