// POSIX timers keep their ids (with a gap among them), settings, values and target threads.
#include "check.h"

static const struct itimerspec fast = {{0, 10000000}, {0, 10000000}}, slow = {{77, 0}, {1000, 0}};
static pthread_barrier_t barrier;

static timer_t make_timer(clockid_t clock, int notify, int number, const struct itimerspec *spec) {
  struct sigevent event = {.sigev_notify = notify, .sigev_signo = number};
  timer_t timer;
  event.sigev_value.sival_int = 100 + number;
  event._sigev_un._tid = gettid();
  CHECK(timer_create(clock, &event, &timer) == 0);
  CHECK(spec == NULL || timer_settime(timer, 0, spec, NULL) == 0);
  return timer;
}

static void verify_firing(int number) {
  siginfo_t info;
  for (int i = 0; i < 3; i++) {
    CHECK(take_signal(number, 10, &info));
    CHECK(info.si_code == SI_TIMER && info.si_value.sival_int == 100 + number);
  }
}

static void *work(void *unused) {
  timer_t mine = make_timer(CLOCK_MONOTONIC, SIGEV_THREAD_ID, SIGUSR2, &fast);
  sit_out_checkpoint(&barrier);
  verify_firing(SIGUSR2);
  CHECK(timer_delete(mine) == 0);
  return unused;
}

int main(void) {
  struct itimerspec now;
  block_signal(SIGUSR1);
  block_signal(SIGUSR2);
  timer_t deleted = make_timer(CLOCK_MONOTONIC, SIGEV_NONE, 0, NULL);
  timer_t repeating = make_timer(CLOCK_MONOTONIC, SIGEV_SIGNAL, SIGUSR1, &fast);
  timer_t distant = make_timer(CLOCK_REALTIME, SIGEV_SIGNAL, SIGTERM, &slow);
  timer_t disarmed = make_timer(CLOCK_MONOTONIC, SIGEV_SIGNAL, SIGTERM, NULL);
  CHECK(timer_delete(deleted) == 0);
  pthread_barrier_init(&barrier, NULL, 2);
  pthread_t thread = start_thread(work, NULL);

  checkpoint_with(&barrier);

  verify_firing(SIGUSR1);
  join_thread(thread);
  CHECK(timer_gettime(deleted, &now) == -1 && errno == EINVAL);
  CHECK(timer_gettime(distant, &now) == 0 && now.it_interval.tv_sec == 77);
  CHECK(now.it_value.tv_sec > 900 && now.it_value.tv_sec <= 1000);
  CHECK(timer_gettime(disarmed, &now) == 0 && now.it_value.tv_sec + now.it_value.tv_nsec == 0);
  CHECK(timer_delete(repeating) == 0);
  CHECK(timer_delete(make_timer(CLOCK_MONOTONIC, SIGEV_NONE, 0, NULL)) == 0);
  return passed();
}
