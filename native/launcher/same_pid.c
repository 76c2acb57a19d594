// --same-pid: the copy runs in a new PID namespace, and execu stays as its parent.
#include "launcher.h"

#include <asm/siginfo.h>
#include <asm/signal.h>
#include <linux/fcntl.h>
#include <linux/mount.h>
#include <linux/poll.h>
#include <linux/prctl.h>
#include <linux/sched.h>
#include <linux/wait.h>

#include "compat.h"

#define INIT_PID 1
#define REQUIRE(result, what) require(result, "--same-pid: cannot " what)

static long require(long result, const char *what) {
  if (result < 0)
    FAIL((int)-result, what);
  return result;
}

static void write_setting(const char *path, const char *text) {
  long fd = REQUIRE(SYS(open, path, O_WRONLY), "set up a user namespace");
  REQUIRE(SYS(write, fd, text, text_length(text)), "set up a user namespace");
  SYS(close, fd);
}

static void map_to_itself(const char *path, long id) {
  char line[PATH_MAX], digits[24];
  const char *number = decimal(digits, (uint64_t)id);
  JOIN_PATH(line, number, " ", number, " 1");
  write_setting(path, line);
}

static enum isolation unshare_pids(void) {
  if (SYS(unshare, CLONE_NEWPID) == 0)
    return ISOLATION_PID;
  long uid = SYS(geteuid), gid = SYS(getegid);
  REQUIRE(SYS(unshare, CLONE_NEWUSER | CLONE_NEWPID), "create a PID namespace");
  write_setting("/proc/self/setgroups", "deny");
  map_to_itself("/proc/self/uid_map", uid);
  map_to_itself("/proc/self/gid_map", gid);
  return ISOLATION_PID_AND_USER;
}

static void set_disposition(int signal, __sighandler_t handler) {
  struct kernel_sigaction action = {.handler = (uintptr_t)handler};
  SYS(rt_sigaction, signal, &action, 0, sizeof(uint64_t));
}

// The namespace's first process: it reaps orphans, and takes the namespace along when execu ends.
static void start_init(void) {
  struct pollfd execu = {(int)REQUIRE(SYS(pidfd_open, SYS(getpid), 0), "watch execu"), POLLIN, 0};
  if (REQUIRE(SYS(fork), "start the namespace's first process")) {
    SYS(close, execu.fd);
    return;
  }
  SYS(prctl, PR_SET_PDEATHSIG, SIGKILL);
  if (SYS(poll, &execu, 1, 0)) // too late for that
    exit_with(EXIT_EXECU_FAILED);
  SYS(close_range, 0, ~0U, 0);
  set_disposition(SIGCHLD, SIG_IGN);
  for (;;)
    SYS(pause);
}

// Lets `signal` have its default effect on execu itself.
static void suffer(int signal) {
  uint64_t only = 1ULL << (signal - 1);
  set_disposition(signal, SIG_DFL);
  SYS(kill, SYS(getpid), signal);
  SYS(rt_sigprocmask, SIG_UNBLOCK, &only, 0, sizeof only);
  SYS(rt_sigprocmask, SIG_BLOCK, &only, 0, sizeof only);
}

static void mirror_state(long copy) {
  siginfo_t change = {0};
  if (SYS(waitid, P_PID, copy, &change, WEXITED | WSTOPPED | WNOHANG) < 0 || !change.si_pid)
    return;
  if (change.si_code == CLD_EXITED)
    exit_with(change.si_status);
  SYS(prctl, PR_SET_DUMPABLE, 0); // a core file of execu would overwrite the copy's
  suffer(change.si_status);
  if (change.si_code != CLD_STOPPED)
    exit_with(128 + change.si_status);
}

static _Noreturn void relay(long copy, uint64_t signals) {
  SYS(close_range, 0, ~0U, 0);
  for (;;) {
    siginfo_t info = {0};
    long signal = SYS(rt_sigtimedwait, &signals, &info, 0, sizeof signals);
    // The terminal signals the whole process group, so the copy has had its own.
    if (signal > 0 && info.si_code <= SI_USER)
      SYS(kill, copy, signal);
    mirror_state(copy);
  }
}

enum isolation continue_as(long pid, long *outer_pid) {
  uint64_t signals = ~0ULL;
  SYS(rt_sigprocmask, SIG_SETMASK, &signals, 0, sizeof signals);
  set_disposition(SIGCHLD, SIG_DFL);
  enum isolation isolation = unshare_pids();
  if (pid != INIT_PID)
    start_init();

  int wanted = (int)pid;
  struct clone_args args = {
      .flags = CLONE_NEWNS,
      .exit_signal = SIGCHLD,
      .set_tid = (uintptr_t)&wanted,
      .set_tid_size = 1,
  };
  long copy = REQUIRE(SYS(clone3, &args, sizeof args), "start a process with the original PID");
  if (copy)
    relay(copy, signals);

  SYS(prctl, PR_SET_PDEATHSIG, SIGKILL);
  char number[24] = "";
  SYS(readlink, "/proc/self", number, sizeof number - 1);
  *outer_pid = parse_number(number);
  REQUIRE(SYS(mount, 0, "/", 0, MS_REC | MS_SLAVE), "make mounts private");
  REQUIRE(SYS(mount, "proc", "/proc", "proc", MS_NOSUID | MS_NODEV | MS_NOEXEC), "mount /proc");
  return isolation;
}
