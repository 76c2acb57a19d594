// The stub: copied into unused bytes of a tracee's code, to make system calls there.
//
// The tracer takes the thread away at each system call's exit. If the tracer dies, the thread runs
// on into `stub_leave`, which cleans up and returns to the program. That path touches neither the
// stack (Go's has no room for a signal frame), the flags nor the vector registers, and unlike
// rt_sigreturn it keeps the restart block of an interrupted sleep.
//
// rbx, rbp: a mapping to remove, and its size (0 for none). r12: a child to reap (0 for none).
#include <asm/unistd.h>
#include <sys/reg.h>

#define P_PID 1
#define WEXITED_WALL 0x40000004
#define SIG_SETMASK 2
#define SIGSET_SIZE 8
#define REGISTERS_SIZE 216
#define SAVED(name) stub_saved + 8 * name(%rip)

        .text
        .globl stub, stub_end, stub_call, stub_map, stub_spawn, stub_doomed, stub_leave, stub_saved
stub:
// A call by a process of our making, which must never reach the program.
stub_doomed:
        syscall
die:    mov $0, %edi
        mov $__NR_exit, %eax
        syscall

stub_spawn:
        syscall
        mov %rax, %rcx
        jrcxz die
        mov %rax, %r12
        jmp stub_leave

stub_map:
        syscall
        mov %rax, %rbx
        mov %rsi, %rbp
        jmp stub_leave

stub_call:
        syscall
stub_leave:
        mov %r12, %rcx
        jrcxz 1f
        mov $P_PID, %edi
        mov %r12, %rsi
        mov $0, %edx
        mov $WEXITED_WALL, %r10d
        mov $0, %r8d
        mov $__NR_waitid, %eax
        syscall
1:      mov %rbp, %rcx
        jrcxz 2f
        mov %rbx, %rdi
        mov %rbp, %rsi
        mov $__NR_munmap, %eax
        syscall
2:      mov $SIG_SETMASK, %edi
        lea stub_saved + REGISTERS_SIZE(%rip), %rsi
        mov $0, %edx
        mov $SIGSET_SIZE, %r10d
        mov $__NR_rt_sigprocmask, %eax
        syscall
        mov SAVED(RAX), %rax
        mov SAVED(RBX), %rbx
        mov SAVED(RCX), %rcx
        mov SAVED(RDX), %rdx
        mov SAVED(RSI), %rsi
        mov SAVED(RDI), %rdi
        mov SAVED(RBP), %rbp
        mov SAVED(R8), %r8
        mov SAVED(R9), %r9
        mov SAVED(R10), %r10
        mov SAVED(R11), %r11
        mov SAVED(R12), %r12
        mov SAVED(R13), %r13
        mov SAVED(R14), %r14
        jmp *SAVED(RIP)

stub_saved: // struct user_regs_struct, then the signal mask
        .fill REGISTERS_SIZE + SIGSET_SIZE
stub_end:

        .section .note.GNU-stack, "", @progbits
