// A thread computes, without any system call, while known values sit in its general, x87, vector
// and mask registers, in the direction flag and in the red zone below its stack pointer.
#include "check.h"

#include <xmmintrin.h>

#define GENERAL "rcx,rdx,rsi,rdi,rbp,r8,r9,r10,r11,r12,r13,r14,r15"
#define LOW "0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15"
#define ALL LOW ",16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31"
#define MASKS "0,1,2,3,4,5,6,7"
#define RED_ZONE_WORDS "1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16"
#define DIRECTION_FLAG 0x400

uint64_t general_in[13], general_out[13], masks_in[8], masks_out[8], red_zone_out[16];
uint64_t counters_out[2], flags_out, x87_in = 1234567890123, x87_out;
char vectors_in[32 * 64], vectors_out[32 * 64];
volatile int computing, released;
int vector_bytes;

void compute(void);

// clang-format off
__asm__(
    ".text\n"
    "compute:\n"
    "  .irp r,rbx,rbp,r12,r13,r14,r15\n push %\\r\n .endr\n"
    "  .irp n," LOW "\n movdqu vectors_in+16*\\n(%rip), %xmm\\n\n .endr\n"
    "  cmpl $32, vector_bytes(%rip)\n jb 1f\n"
    "  .irp n," LOW "\n vmovdqu vectors_in+32*\\n(%rip), %ymm\\n\n .endr\n"
    "  cmpl $64, vector_bytes(%rip)\n jb 1f\n"
    "  .irp n," ALL "\n vmovdqu64 vectors_in+64*\\n(%rip), %zmm\\n\n .endr\n"
    "  .irp n," MASKS "\n kmovq masks_in+8*\\n(%rip), %k\\n\n .endr\n"
    "1:.set at, 0\n"
    "  .irp r," GENERAL "\n mov general_in+at(%rip), %\\r\n .set at, at+8\n .endr\n"
    "  .irp n," RED_ZONE_WORDS "\n movq $\\n, -8*\\n(%rsp)\n .endr\n"
    "  fildq x87_in(%rip)\n"
    "  std\n"
    "  xor %eax, %eax\n xor %ebx, %ebx\n"
    "  movl $1, computing(%rip)\n"
    "2:add $1, %rax\n add $3, %rbx\n"
    "  cmpl $0, released(%rip)\n je 2b\n"
    "  mov %rax, counters_out(%rip)\n mov %rbx, counters_out+8(%rip)\n"
    "  .irp n," RED_ZONE_WORDS "\n"
    "    mov -8*\\n(%rsp), %rax\n mov %rax, red_zone_out+8*\\n-8(%rip)\n"
    "  .endr\n"
    "  pushf\n popq flags_out(%rip)\n cld\n"
    "  fistpq x87_out(%rip)\n"
    "  .set at, 0\n"
    "  .irp r," GENERAL "\n mov %\\r, general_out+at(%rip)\n .set at, at+8\n .endr\n"
    "  .irp n," LOW "\n movdqu %xmm\\n, vectors_out+16*\\n(%rip)\n .endr\n"
    "  cmpl $32, vector_bytes(%rip)\n jb 3f\n"
    "  .irp n," LOW "\n vmovdqu %ymm\\n, vectors_out+32*\\n(%rip)\n .endr\n"
    "  cmpl $64, vector_bytes(%rip)\n jb 3f\n"
    "  .irp n," ALL "\n vmovdqu64 %zmm\\n, vectors_out+64*\\n(%rip)\n .endr\n"
    "  .irp n," MASKS "\n kmovq %k\\n, masks_out+8*\\n(%rip)\n .endr\n"
    "3:.irp r,r15,r14,r13,r12,rbp,rbx\n pop %\\r\n .endr\n"
    "  ret\n");
// clang-format on

static void *compute_and_verify(void *unused) {
  vector_bytes = __builtin_cpu_supports("avx512bw") ? 64 : __builtin_cpu_supports("avx") ? 32 : 16;
  fill(general_in, sizeof general_in, 0x1000);
  fill(masks_in, sizeof masks_in, 0x2000);
  fill(vectors_in, sizeof vectors_in, 0x3000);
  _MM_SET_ROUNDING_MODE(_MM_ROUND_UP);

  compute();

  CHECK(counters_out[0] > 0 && counters_out[1] == 3 * counters_out[0]);
  CHECK(memcmp(general_in, general_out, sizeof general_in) == 0);
  CHECK(memcmp(vectors_in, vectors_out, vector_bytes * (vector_bytes == 64 ? 32 : 16)) == 0);
  CHECK(vector_bytes < 64 || memcmp(masks_in, masks_out, sizeof masks_in) == 0);
  CHECK(x87_out == x87_in);
  CHECK(flags_out & DIRECTION_FLAG);
  CHECK(_MM_GET_ROUNDING_MODE() == _MM_ROUND_UP);
  for (size_t word = 0; word < 16; word++)
    CHECK(red_zone_out[word] == word + 1);
  return unused;
}

static void *release_after_checkpoint(void *unused) {
  while (!computing)
    sched_yield();
  checkpoint();
  released = true;
  return unused;
}

// Usage: registers main|other, which names the thread that computes.
int main(int argc, char **argv) {
  bool on_main = argc > 1 && strcmp(argv[1], "main") == 0;
  pthread_t other = start_thread(on_main ? release_after_checkpoint : compute_and_verify, NULL);
  (on_main ? compute_and_verify : release_after_checkpoint)(NULL);
  join_thread(other);
  return passed();
}
