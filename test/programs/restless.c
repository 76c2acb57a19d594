// Usage: restless exec|fork|threads|signals. Does that without a pause until a line arrives, and
// then checks its books. With signals, a child queues it numbered real-time signals.
#include "check.h"

#include <poll.h>
#include <stdatomic.h>

#define WORKERS 3

static char **arguments;
static atomic_long started, finished, total;
static atomic_bool stopping;

static bool has_input(void) { return poll(&(struct pollfd){0, POLLIN, 0}, 1, 0) == 1; }

static void *exec_again(void *unused) {
  execl(arguments[0], arguments[0], "exec", "again", NULL);
  CHECK(unused);
  return unused;
}

// From a thread that is not the main one, which so changes its id.
static void keep_execing(void) {
  if (has_input())
    return;
  start_thread(exec_again, NULL);
  for (;;)
    pause();
}

static void keep_forking(void) {
  char *region = filled_region(MIB);
  while (!has_input()) {
    pid_t child = fork();
    if (child == 0)
      _exit(!intact(region, 0, MIB));
    int status;
    pid_t ended = waitpid(-1, &status, __WALL);
    // A copy has no children.
    CHECK(ended < 0 ? errno == ECHILD : ended == child && status == 0);
  }
}

// Each thread starts its successor, so a thread that a capture missed ends the relay.
static void *relay(void *unused) {
  pthread_detach(pthread_self());
  if (!stopping) {
    started++;
    start_thread(relay, NULL);
  }
  finished++;
  return unused;
}

static void keep_threading(void) {
  started = WORKERS;
  for (int i = 0; i < WORKERS; i++)
    start_thread(relay, NULL);
  CHECK(poll(&(struct pollfd){0, POLLIN, 0}, 1, -1) == 1);
  stopping = true;
  while (finished != started)
    usleep(1000);
}

static void count(int number, siginfo_t *info, void *context) {
  CHECK(number == SIGRTMIN && context);
  total += info->si_value.sival_int;
  finished++;
}

static void *idle(void *unused) {
  for (;;)
    pause();
  return unused;
}

static void keep_signalling(void) {
  struct sigaction action = {.sa_sigaction = count, .sa_flags = SA_SIGINFO | SA_RESTART};
  CHECK(sigaction(SIGRTMIN, &action, NULL) == 0);
  long *sent = (long *)map_anonymous(PAGE, READ_WRITE, MAP_SHARED);
  pid_t parent = getpid(), child = fork();
  if (child == 0) {
    // In bursts: the limit on queued signals is the user's, and so shared with other processes.
    for (; !has_input(); usleep(200))
      for (int i = 0; i < 4; i++)
        *sent += sigqueue(parent, SIGRTMIN, (union sigval){.sival_int = *sent + 1}) == 0;
    _exit(0);
  }
  for (int i = 0; i < WORKERS; i++)
    start_thread(idle, NULL);
  CHECK(succeeded(child));
  while (finished < *sent)
    usleep(1000);
  CHECK(*sent > 0 && finished == *sent && total == *sent * (*sent + 1) / 2);
}

int main(int argc, char **argv) {
  arguments = argv;
  if (argc == 2)
    say("ready");
  if (strcmp(argv[1], "exec") == 0)
    keep_execing();
  else if (strcmp(argv[1], "fork") == 0)
    keep_forking();
  else if (strcmp(argv[1], "threads") == 0)
    keep_threading();
  else
    keep_signalling();
  return passed();
}
