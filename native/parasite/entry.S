// The ways into and out of the parasite.
#include "plan.h"
#include <asm/unistd.h>

#define FUTEX_WAIT_PRIVATE 128
#define FUTEX_WAKE_PRIVATE 129
#define EVERY_WAITER 0x7fffffff
#define EXIT_EXECU_FAILED 125
#define FILTER_SIZE 40

        .section .table, "a"    // struct parasite_table
table:  .ascii "forkuPLN"
        .long parasite_run - table, commit - table, injected - table, marker - table
        .long confine - table
        .long stub - table, stub_end - table, stub_call - table, stub_map - table
        .long stub_spawn - table, stub_doomed - table, stub_leave - table, stub_saved - table

        .text
commit: mov plan_header+HEADER_STACK_TOP(%rip), %rsp
        cld
        call parasite_run_or_die

// rdi: a list. rsi: the stub's way back to the program.
// A tracer takes the thread away at the marker. Only when the tracer has died does it run on,
// undo what the plan has done, and go back with its stack pointer and flags as they were.
injected:
        mov %rsp, %r13
        mov %rsi, %r14
        mov plan_header+HEADER_STACK_TOP(%rip), %rsp
        pushfq
        pushfq
        cld
        call parasite_run
        mov $__NR_getpid, %eax
        syscall
marker: mov plan_header+HEADER_UNDO(%rip), %rdi
        call parasite_run
        popfq
        mov %r13, %rsp
        jmp *%r14

        .globl parasite_clone
parasite_clone:
        mov 8(%rsp), %rax
        mov %rcx, %r10
        syscall
        test %rax, %rax
        jz 1f
        ret
1:      mov %r9, %rdi
        call parasite_run_or_die

// rdi: a signal frame. rsi: struct plan_filter[], or 0.
// Nothing here uses a stack, since the last thread to arrive unmaps them all. Filters go in
// last, so that they judge as few of our calls as can be.
        .globl parasite_enter
parasite_enter:
        mov %rdi, %rsp
        mov %rsi, %rbx
        lock decl plan_header+HEADER_THREADS_LEFT(%rip)
        jnz wait
        mov plan_header+HEADER_TRANSIENT(%rip), %rdi
        mov plan_header+HEADER_TRANSIENT_SIZE(%rip), %rsi
        mov $__NR_munmap, %eax
        syscall
        lea plan_header+HEADER_RELEASED(%rip), %rdi
        movl $1, (%rdi)
        mov $FUTEX_WAKE_PRIVATE, %esi
        mov $EVERY_WAITER, %edx
        mov $__NR_futex, %eax
        syscall
wait:   lea plan_header+HEADER_RELEASED(%rip), %rdi
        cmpl $0, (%rdi)
        jne released
        mov $FUTEX_WAIT_PRIVATE, %esi
        xor %edx, %edx
        xor %r10d, %r10d
        mov $__NR_futex, %eax
        syscall
        jmp wait
released:
        test %rbx, %rbx
        jz resume
confine:
        mov (%rbx), %rax
        mov 8(%rbx), %rdi
        mov 16(%rbx), %rsi
        mov 24(%rbx), %rdx
        syscall
        test %rax, %rax
        jnz unconfined
        add $FILTER_SIZE, %rbx
        cmpq $PLAN_THEN_FRAME, -8(%rbx)
        jb confine
        je resume
        pop %rax
        pop %rbx
        pop %rcx
        pop %rdx
        pop %rsi
        pop %rdi
        pop %r11
        iretq
resume: mov $__NR_rt_sigreturn, %eax
        syscall
unconfined:
        mov $2, %edi
        lea no_filter(%rip), %rsi
        mov $no_filter_end - no_filter, %edx
        mov $__NR_write, %eax
        syscall
        mov $EXIT_EXECU_FAILED, %edi
        mov $__NR_exit_group, %eax
        syscall
no_filter:
        .ascii "execu: restore failed: cannot install the seccomp filter\n"
no_filter_end:

        .section .note.GNU-stack, "", @progbits
