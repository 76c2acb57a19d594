// execu's main path: locate the snapshot, get its plan, run it.
#include "launcher.h"
#include "plan.h"

#include <asm/signal.h>
#include <linux/auxvec.h>
#include <linux/fcntl.h>
#include <linux/mman.h>
#include <linux/prctl.h>

#define EXIT_NOT_EXECUTABLE 126
#define EXIT_NOT_FOUND 127

static struct options options;

static _Noreturn void refuse(int error, const char *reason) {
  pidfile_abandon();
  FAIL(error, "cannot restore ", options.snapshot, ": ", reason);
}

static struct reply accepted(struct reply reply) {
  if (*reply.failure)
    refuse(0, reply.failure);
  if (*reply.notice)
    COMPLAIN(0, reply.notice);
  return reply;
}

static uint64_t find_vdso(void) {
  char **end = environ;
  while (*end)
    end++;
  for (const uint64_t *entry = (const uint64_t *)(end + 1); entry[0] != AT_NULL; entry += 2)
    if (entry[0] == AT_SYSINFO_EHDR)
      return entry[1];
  return 0;
}

// Before we open anything, which could take one of these numbers.
static void check_inherited(void) {
  char digits[24];
  for (int i = 0; i < options.inherited_count; i++)
    if (SYS(fcntl, options.inherited[i], F_GETFD) < 0)
      FAIL(0, "cannot restore ", options.snapshot, ": descriptor ",
           decimal(digits, (uint64_t)options.inherited[i]), " of --inherit-fd is not open");
}

static char *map_plan(const struct reply *reply) {
  long base = SYS(mmap, reply->plan_address, reply->plan_size, PROT_READ | PROT_WRITE,
                  MAP_PRIVATE | MAP_FIXED_NOREPLACE | MAP_NORESERVE, reply->plan_fd);
  // Mapped anew rather than made executable, which memory-deny-write-execute forbids.
  if (!is_error(base))
    base = SYS(mmap, base, PLAN_CODE_SIZE, PROT_READ | PROT_EXEC, MAP_PRIVATE | MAP_FIXED,
               reply->plan_fd);
  if (is_error(base))
    refuse((int)-base, "cannot map the plan");
  SYS(close, reply->plan_fd);
  return (char *)base;
}

// What the parasite needs beside the plan.
struct launch {
  struct reply reply;
  int channel, userfault;
};

static struct launch ask_for_plan(enum isolation isolation) {
  struct location location = locate(options.snapshot);
  // Only this process can make a userfaultfd for its own memory. Without one we get a `copy` plan.
  int userfault = options.memory == MEMORY_COPY
                      ? -1
                      : above_stdio((int)SYS(userfaultfd, O_CLOEXEC | O_NONBLOCK));
  struct reply reply = accepted(request_launch(&options, &location, isolation, userfault));
  return (struct launch){reply, location.channel, userfault};
}

static _Noreturn void become_copy(uint64_t vdso) {
  long pid = SYS(getpid);
  struct launch launch = ask_for_plan(ISOLATION_NONE);
  if (launch.reply.needs_pid) {
    SYS(close, launch.userfault);
    SYS(close, launch.channel);
    launch = ask_for_plan(continue_as((long)launch.reply.needs_pid, &pid));
  }
  pidfile_prepare(options.pidfile, pid);

  char *base = map_plan(&launch.reply);
  const struct parasite_table *table = (const void *)base;
  struct plan_header *header = (void *)(base + PLAN_CODE_SIZE);
  header->foster_vdso = vdso;
  header->channel = launch.channel;
  header->userfault = launch.userfault;
  pidfile_delegate((char *)header->pidfile);
  if (!((bool (*)(uint64_t))(base + table->run))(header->check)) {
    struct plan_outcome outcome = header->outcome;
    ((bool (*)(uint64_t))(base + table->run))(header->undo);
    refuse(outcome.error, base + outcome.message);
  }
  ((void (*)(uint64_t))(base + table->commit))(header->commit);
  __builtin_unreachable();
}

// A job starts in a PID namespace like the one that it will be restored into. That shows at once
// whether it can be, and keeps everything that it starts in one place.
static _Noreturn void start_command(void) {
  uint64_t mask;
  long pid = SYS(getpid);
  SYS(rt_sigprocmask, SIG_BLOCK, 0, &mask, sizeof mask);
  continue_as(pid, &pid);
  pidfile_prepare(options.pidfile, pid);
  pidfile_publish();
  SYS(rt_sigprocmask, SIG_SETMASK, &mask, 0, sizeof mask);
  long error = -execute(options.command);
  COMPLAIN((int)error, "cannot run ", options.command[0]);
  exit_with(error == ENOENT ? EXIT_NOT_FOUND : EXIT_NOT_EXECUTABLE);
}

_Noreturn void start(long *stack) {
  char **argv = (char **)(stack + 1);
  environ = argv + stack[0] + 1;
  parse_options(&options, argv);
  if (options.job_of && (SYS(prctl, PR_SET_PDEATHSIG, SIGKILL) || SYS(getppid) != options.job_of))
    exit_with(EXIT_EXECU_FAILED);
  if (options.command)
    start_command();
  if (!options.foster) {
    check_inherited();
    become_copy(find_vdso());
  }
  struct location location = locate(options.snapshot);
  pidfile_prepare(options.pidfile, options.foster);
  accepted(request_restore(&options, &location));
  pidfile_publish();
  exit_with(0);
}

__asm__(".globl _start\n"
        "_start: mov %rsp, %rdi\n"
        "        call start");
