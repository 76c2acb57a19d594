// Usage: watchful alone|threads|fragile. Looks for harm whenever it is asked, as a target, a foster
// or a copy. With threads, some compute and some block; fragile adds calls that any stop breaks.
//   check    prints ok and its number, 0 at first
//   set N    stores another number all over its memory
//   stick    has a thread wait, uninterruptibly, for a vfork child, which prints its id
//   ping     prints pong
//   fork     starts a child whose main thread exits; another prints its id and waits for ever
//   hide     becomes non-dumpable
//   dumpable prints whether it is
#include "check.h"

#include <poll.h>
#include <sched.h>
#include <semaphore.h>
#include <sys/epoll.h>

#define SIZE MIB

static sem_t questions, answers;
static char maps_before[1 << 16], maps_now[1 << 16];

static void on_signal(int number) { CHECK(!number); }

static void *compute(void *unused) {
  char *own = filled_region(2 * PAGE);
  sem_post(&answers);
  for (uint64_t round = 0;; round++) {
    CHECK(holds(own, 2 * PAGE, round));
    fill(own, 2 * PAGE, round + 1);
    CHECK(is_blocked(SIGUSR2) && !is_blocked(SIGUSR1));
    if (sem_trywait(&questions) == 0)
      sem_post(&answers);
    CHECK(usleep(2000) == 0);
  }
  return unused;
}

static void *block(void *how) {
  sigset_t set = only_signal(SIGUSR2);
  int epoll = how == epoll_wait ? epoll_create1(0) : -1;
  sem_post(&answers);
  if (how == epoll_wait)
    epoll_wait(epoll, &(struct epoll_event){0}, 1, -1);
  else if (how == sigwaitinfo)
    sigwaitinfo(&set, NULL);
  else if (how == poll)
    poll(NULL, 0, -1);
  else
    sleep(100000);
  fail(__FILE__, __LINE__, "a blocked call stays blocked");
}

static int linger(void *unused) {
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  dprintf(STDOUT_FILENO, "%d\n", getpid());
  poll(unused, 0, -1);
  return 0;
}

static void *stick(void *unused) {
  static char stack[1 << 16];
  pid_t child = clone(linger, stack + sizeof stack, CLONE_VM | CLONE_VFORK, NULL);
  CHECK(waitpid(child, NULL, __WALL) == child);
  say("unstuck");
  return unused;
}

static void *outlive(void *main_thread) {
  join_thread((pthread_t)main_thread);
  dprintf(STDOUT_FILENO, "%d\n", getpid());
  poll(NULL, 0, -1);
  return NULL;
}

static void wait_without_main_thread(void) {
  start_thread(outlive, (void *)pthread_self());
  syscall(SYS_exit, 0);
}

static void start(void *(*body)(void *), void *argument) {
  start_thread(body, argument);
  CHECK(sem_wait(&answers) == 0);
}

// Its mappings and descriptors.
static void describe(char *text, size_t size) {
  int fd = open("/proc/self/maps", O_RDONLY);
  for (ssize_t count; (count = read(fd, text, size)) > 0; size -= count)
    text += count;
  close(fd);
  for (fd = 0; fd < 64; fd++)
    *text++ = fcntl(fd, F_GETFD) < 0 ? '-' : '+';
  *text = '\0';
}

int main(int argc, char **argv) {
  CHECK(argc == 2);
  bool threads = strcmp(argv[1], "alone") != 0;
  for (int number = 1; number < NSIG; number++)
    if (number != SIGSEGV && number != SIGBUS && number != SIGILL)
      sigaction(number, &(struct sigaction){.sa_handler = on_signal}, NULL);
  block_signal(SIGUSR2);
  sem_init(&questions, 0, 0);
  sem_init(&answers, 0, 0);
  char *region = filled_region(SIZE), line[64];
  if (threads) {
    start(compute, NULL);
    start(block, poll);
    start(block, sleep);
  }
  if (strcmp(argv[1], "fragile") == 0) {
    start(block, epoll_wait);
    start(block, sigwaitinfo);
  }
  pid_t unchanged = getpid();
  int number = 0;
  free(malloc(MIB / 16));
  describe(maps_before, sizeof maps_before);
  say("ready");
  while (read_line(line, sizeof line)) {
    if (strcmp(line, "check") == 0) {
      describe(maps_now, sizeof maps_now);
      CHECK(getpid() != unchanged || strcmp(maps_before, maps_now) == 0);
      CHECK(waitpid(-1, NULL, WNOHANG | __WALL) == -1 && errno == ECHILD);
      CHECK(is_blocked(SIGUSR2) && !is_blocked(SIGUSR1) && holds(region, SIZE, number));
      CHECK(!threads || (sem_post(&questions) == 0 && sem_wait(&answers) == 0));
      dprintf(STDOUT_FILENO, "ok %d\n", number);
    } else if (sscanf(line, "set %d", &number) == 1) {
      CHECK(madvise(region, SIZE, MADV_DONTNEED) == 0 && is_zero(region, SIZE));
      fill(region, SIZE, number);
      say("stored");
    } else if (strcmp(line, "stick") == 0) {
      unchanged = 0;
      start_thread(stick, NULL);
    } else if (strcmp(line, "ping") == 0) {
      say("pong");
    } else if (strcmp(line, "fork") == 0) {
      if (fork() == 0)
        wait_without_main_thread();
    } else if (strcmp(line, "hide") == 0) {
      say(prctl(PR_SET_DUMPABLE, 0) ? "failed" : "hidden");
    } else {
      CHECK(strcmp(line, "dumpable") == 0);
      say(prctl(PR_GET_DUMPABLE) ? "yes" : "no");
    }
  }
  return 0;
}
