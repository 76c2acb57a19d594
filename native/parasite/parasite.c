// The parasite: runs the lists of a plan. It knows nothing of what they mean.
#include "bare.h"
#include "plan.h"

#include <linux/fcntl.h>

#define MSG_NOSIGNAL 0x4000

// Placed by parasite.ld.
extern char plan_base[];
extern struct plan_header plan_header;

// In entry.S.
long parasite_clone(long a, long b, long c, long d, long e, long list, long number);
_Noreturn void parasite_enter(long frame, long filters);

static long close_held(int32_t *held) {
  if (*held >= 0)
    SYS(close, *held);
  *held = -1;
  return 0;
}

static long place(int32_t *held, long number, long flags) {
  if (*held == number) {
    *held = -1;
    return SYS(fcntl, number, F_SETFD, flags ? FD_CLOEXEC : 0);
  }
  long result = SYS(dup3, *held, number, flags);
  close_held(held);
  return result;
}

static long write_decimal(char *to, long value) {
  char digits[24];
  const char *text = decimal(digits, (uint64_t)value);
  copy_bytes(to, text, text_length(text) + 1);
  return 0;
}

static long perform(const struct plan_step *step, const long a[static 6]) {
  switch (step->op) {
  case PLAN_OP_SYSCALL:
    return system_call(step->number, a[0], a[1], a[2], a[3], a[4], a[5]);
  case PLAN_OP_COMPUTE:
    *(long *)a[0] = a[1] * a[2] + a[3];
    return 0;
  case PLAN_OP_COPY:
    copy_bytes((void *)a[0], (void *)a[1], (size_t)a[2]);
    return 0;
  case PLAN_OP_COMPARE:
    return same_bytes((void *)a[0], (void *)a[1], (size_t)a[2]);
  case PLAN_OP_DECIMAL:
    return write_decimal((char *)a[0], a[1]);
  case PLAN_OP_CLOSE:
    return close_held((int32_t *)a[0]);
  case PLAN_OP_PLACE:
    return place((int32_t *)a[0], a[1], a[2]);
  case PLAN_OP_THREAD:
    return parasite_clone(a[0], a[1], a[2], a[3], a[4], a[5], step->number);
  case PLAN_OP_XRSTOR:
    __asm__ volatile("xrstor64 (%0)" : : "r"(a[0]), "a"(a[1]), "d"(a[1] >> 32) : "memory");
    return 0;
  case PLAN_OP_ENTER:
    parasite_enter(a[0], a[1]);
  default:
    return -ENOSYS;
  }
}

static long argument(const struct plan_step *step, int index) {
  long value = step->args[index];
  if (step->load32 >> index & 1)
    return *(int32_t *)value;
  return step->load64 >> index & 1 ? *(long *)value : value;
}

static bool has_failed(const struct plan_step *step, long result) {
  if (step->flags & PLAN_FLAG_OPTIONAL)
    return false;
  return step->flags & PLAN_FLAG_EXPECT ? result != step->expected : is_error(result);
}

bool parasite_run(const struct plan_step *step) {
  while (step->op != PLAN_OP_END) {
    long args[6];
    for (int i = 0; i < 6; i++)
      args[i] = argument(step, i);
    if (step->op == PLAN_OP_BRANCH) {
      step += args[0] < args[1] ? args[2] : 1;
      continue;
    }
    long result = perform(step, args);
    if (has_failed(step, result)) {
      plan_header.outcome = (struct plan_outcome){step->message, is_error(result) ? -result : 0};
      return false;
    }
    if (step->result)
      *(int32_t *)(plan_base + step->result) = (int32_t)result;
    step++;
  }
  return true;
}

// Past the commit there is no foster to go back to, so a failure ends the process.
_Noreturn void parasite_run_or_die(const struct plan_step *list) {
  parasite_run(list);
  struct plan_outcome *outcome = &plan_header.outcome;
  COMPLAIN(outcome->error, "restore failed: ", plan_base + outcome->message);
  SYS(sendto, plan_header.channel, outcome, sizeof *outcome, MSG_NOSIGNAL);
  exit_with(EXIT_EXECU_FAILED);
}
