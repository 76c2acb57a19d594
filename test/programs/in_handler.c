// Captured inside a signal handler that runs on an alternate stack, and returns from it.
#include "check.h"

#define STACK_SIZE (64 * PAGE)

static void on_signal(int number) {
  stack_t stack;
  checkpoint();
  CHECK(is_blocked(number));
  CHECK(sigaltstack(NULL, &stack) == 0 && stack.ss_flags == SS_ONSTACK);
}

int main(void) {
  stack_t stack = {.ss_sp = filled_region(STACK_SIZE), .ss_size = STACK_SIZE};
  struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_ONSTACK};
  CHECK(sigaltstack(&stack, NULL) == 0 && sigaction(SIGUSR1, &action, NULL) == 0);
  CHECK(raise(SIGUSR1) == 0);
  CHECK(!is_blocked(SIGUSR1));
  CHECK(sigaltstack(NULL, &stack) == 0 && stack.ss_flags == 0 && stack.ss_size == STACK_SIZE);
  return passed();
}
