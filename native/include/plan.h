// The plan: what TypeScript writes and the parasite runs.
//
// A plan is built for one address. Its mapping holds, in order: the parasite's code, the header,
// resident data (signal frames), and the transient part (data, steps, stacks), which is unmapped
// before the copy starts.
#pragma once

#define PLAN_CODE_SIZE 4096
#define PLAN_PATH_SIZE 4096

// Offsets in the header, for entry.S.
#define HEADER_STACK_TOP 0
#define HEADER_TRANSIENT 8
#define HEADER_TRANSIENT_SIZE 16
#define HEADER_UNDO 24
#define HEADER_THREADS_LEFT 32
#define HEADER_RELEASED 36

// struct plan_filter's `then`.
#define PLAN_THEN_FILTER 0 // another follows
#define PLAN_THEN_FRAME 1  // the stack pointer is at a signal frame
#define PLAN_THEN_RETURN 2 // the stack pointer is at a struct plan_return

#ifndef __ASSEMBLER__
#include <stddef.h>
#include <stdint.h>

#define PLAN_OP_END 0
#define PLAN_OP_SYSCALL 1  // number(args...)
#define PLAN_OP_COMPUTE 2  // *(u64 *)args[0] = args[1] * args[2] + args[3]
#define PLAN_OP_COPY 3     // args[2] bytes from args[1] to args[0]
#define PLAN_OP_COMPARE 4  // gives 1 if args[2] bytes at args[0] and args[1] are the same, else 0
#define PLAN_OP_BRANCH 5   // moves on by args[2] steps if args[0] < args[1], signed
#define PLAN_OP_CLOSE 6    // closes the descriptor held at args[0], if any, and forgets it
#define PLAN_OP_PLACE 7    // moves the descriptor held at args[0] to args[1]; args[2] is O_CLOEXEC
#define PLAN_OP_THREAD 8   // number(args[0..4]) is a clone; the new thread runs the list args[5]
#define PLAN_OP_XRSTOR 9   // loads the components args[1] of the XSAVE area at args[0]
#define PLAN_OP_ENTER 10   // waits for all threads, then enters the frame args[0] (see entry.S)
#define PLAN_OP_DECIMAL 11 // writes args[1] in decimal, and a NUL, at args[0]

#define PLAN_FLAG_OPTIONAL 1 // a failure is no failure
#define PLAN_FLAG_EXPECT 2   // any result but `expected` is a failure

struct plan_step {
  uint8_t op, flags;
  uint8_t load32, load64; // bit N: args[N] is the address of the argument
  uint32_t number;
  uint32_t result;  // offset in the plan at which to store the low 32 bits of the result, or 0
  uint32_t message; // offset in the plan of the words for a failure
  int64_t args[6];
  int64_t expected;
};

// How a list ended. After the commit, it is also sent on the channel.
struct plan_outcome {
  uint32_t message; // 0 for success
  int32_t error;
};

struct plan_header {
  uint64_t stack_top, transient, transient_size;
  uint64_t undo; // list that takes back `connect` and `check`
  uint32_t threads_left, released;
  uint64_t connect; // list that gives a running foster the descriptors a launcher comes with
  uint64_t check;   // list of all that can be refused; it leaves the foster whole
  uint64_t commit;  // list that replaces the foster, and never returns
  uint64_t pidfile; // char[2][PLAN_PATH_SIZE]: a file to rename as the copy starts, and its name
  // Filled in by whoever maps the plan:
  uint64_t foster_vdso;
  int32_t channel, channel_peer, userfault;
  struct plan_outcome outcome;
};

// A call that installs a seccomp filter on the way into the program, and what comes after it.
struct plan_filter {
  uint64_t number, first, second, program, then;
};

// For a thread that has left its frame before its filters went in: what it still has to restore.
struct plan_return {
  uint64_t rax, rbx, rcx, rdx, rsi, rdi, r11;
  uint64_t rip, cs, eflags, rsp, ss;
};

// The first bytes of the parasite. All but the magic are offsets from there.
struct parasite_table {
  uint64_t magic;
  uint32_t run;      // bool run(list): true if every step succeeded
  uint32_t commit;   // void commit(list): runs it on the plan's own stack
  uint32_t injected; // entry for a tracer; see entry.S
  uint32_t marker;   // just after the system call that tells a tracer that the list has ended
  uint32_t confine;  // installs the filters at rbx
  uint32_t stub, stub_end, stub_call, stub_map, stub_spawn, stub_doomed, stub_leave, stub_saved;
};

_Static_assert(sizeof(struct plan_step) == 72, "steps are packed");
_Static_assert(offsetof(struct plan_header, stack_top) == HEADER_STACK_TOP, "");
_Static_assert(offsetof(struct plan_header, transient) == HEADER_TRANSIENT, "");
_Static_assert(offsetof(struct plan_header, transient_size) == HEADER_TRANSIENT_SIZE, "");
_Static_assert(offsetof(struct plan_header, undo) == HEADER_UNDO, "");
_Static_assert(offsetof(struct plan_header, threads_left) == HEADER_THREADS_LEFT, "");
_Static_assert(offsetof(struct plan_header, released) == HEADER_RELEASED, "");
#endif
