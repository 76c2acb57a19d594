// Usage: waits CALL MILLISECONDS. Waits in one call for something that never comes, checks that
// the call timed out rather than failed, and prints how long it took.
#include "check.h"

#include <linux/futex.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/select.h>

static long now_ms(void) {
  struct timespec now;
  CHECK(clock_gettime(CLOCK_MONOTONIC, &now) == 0);
  return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static void wait_in(const char *call, int ms) {
  struct timespec span = {ms / 1000, ms % 1000 * 1000000L};
  if (strcmp(call, "nanosleep") == 0) {
    CHECK(syscall(SYS_nanosleep, &span, NULL) == 0);
  } else if (strcmp(call, "clock_nanosleep") == 0) {
    CHECK(clock_nanosleep(CLOCK_MONOTONIC, 0, &span, &span) == 0);
  } else if (strcmp(call, "poll") == 0) {
    CHECK(poll(&(struct pollfd){.fd = STDIN_FILENO, .events = POLLIN}, 1, ms) == 0);
  } else if (strcmp(call, "select") == 0) {
    CHECK(select(0, NULL, NULL, NULL, &(struct timeval){ms / 1000, ms % 1000 * 1000L}) == 0);
  } else if (strcmp(call, "epoll_wait") == 0) {
    CHECK(epoll_wait(epoll_create1(0), &(struct epoll_event){0}, 1, ms) == 0);
  } else if (strcmp(call, "sigtimedwait") == 0) {
    sigset_t set = only_signal(SIGUSR1);
    CHECK(sigtimedwait(&set, NULL, &span) == -1 && errno == EAGAIN);
  } else {
    uint32_t word = 0;
    CHECK(strcmp(call, "futex") == 0);
    CHECK(syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, 0, &span) == -1 && errno == ETIMEDOUT);
  }
}

int main(int argc, char **argv) {
  CHECK(argc == 3);
  block_signal(SIGUSR1);
  say("ready");
  long start = now_ms();
  wait_in(argv[1], atoi(argv[2]));
  printf("waited %ld\n", now_ms() - start);
  return 0;
}
