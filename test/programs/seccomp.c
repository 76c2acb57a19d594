// Runs under a filter that kills it for any call but the few it makes itself.
#include "check.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>

#define RULE(call, verdict)                                                                        \
  BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##call, 0, 1), BPF_STMT(BPF_RET | BPF_K, verdict)

// Installs a filter that fails getppid with `error`.
static void install_filter(int error) {
  struct sock_filter rules[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
      RULE(read, SECCOMP_RET_ALLOW),
      RULE(write, SECCOMP_RET_ALLOW),
      RULE(prctl, SECCOMP_RET_ALLOW),
      RULE(exit_group, SECCOMP_RET_ALLOW),
      RULE(getppid, SECCOMP_RET_ERRNO | error),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
  };
  struct sock_fprog program = {sizeof rules / sizeof rules[0], rules};
  CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0);
}

int main(void) {
  CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
  install_filter(E2BIG);
  install_filter(EXDEV); // The newest filter's errno wins, which shows their order.
  checkpoint();
  CHECK(syscall(SYS_getppid) == -1 && errno == EXDEV);
  CHECK(prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0) == 1);
  return passed();
}
