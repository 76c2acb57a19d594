// Handlers with their flags and masks, ignored signals, and each thread's mask and alternate stack.
#include "check.h"

#define STACK_SIZE (64 * PAGE)
#define FLAGS (SA_SIGINFO | SA_ONSTACK | SA_RESTART)

static pthread_barrier_t barrier;
static __thread char *alternate_stack;
static __thread volatile sig_atomic_t handled;

static void on_signal(int number, siginfo_t *info, void *context) {
  char *frame = context;
  CHECK(info->si_signo == number && is_blocked(SIGHUP));
  CHECK(frame > alternate_stack && frame < alternate_stack + STACK_SIZE);
  handled++;
}

static void set_up_thread(int blocked) {
  alternate_stack = map_anonymous(STACK_SIZE, READ_WRITE, MAP_PRIVATE);
  CHECK(sigaltstack(&(stack_t){.ss_sp = alternate_stack, .ss_size = STACK_SIZE}, NULL) == 0);
  block_signal(blocked);
}

static void verify_thread(int blocked) {
  for (int number = 1; number < NSIG; number++)
    CHECK(is_blocked(number) == (number == blocked));
  CHECK(raise(SIGUSR1) == 0 && raise(SIGRTMAX) == 0 && handled == 2);
}

static void *work(void *unused) {
  set_up_thread(SIGWINCH);
  sit_out_checkpoint(&barrier);
  verify_thread(SIGWINCH);
  return unused;
}

int main(void) {
  struct sigaction action = {
      .sa_sigaction = on_signal, .sa_mask = only_signal(SIGHUP), .sa_flags = FLAGS};
  CHECK(sigaction(SIGUSR1, &action, NULL) == 0 && sigaction(SIGRTMAX, &action, NULL) == 0);
  signal(SIGTERM, SIG_IGN);
  signal(SIGQUIT, SIG_DFL);
  pthread_barrier_init(&barrier, NULL, 2);
  pthread_t thread = start_thread(work, NULL);
  set_up_thread(SIGUSR2);

  checkpoint_with(&barrier);

  verify_thread(SIGUSR2);
  join_thread(thread);
  CHECK(sigaction(SIGUSR1, NULL, &action) == 0 && (action.sa_flags & FLAGS) == FLAGS);
  CHECK(signal(SIGTERM, SIG_DFL) == SIG_IGN);
  CHECK(signal(SIGQUIT, SIG_DFL) == SIG_DFL);
  return passed();
}
