// The break is where it was, and the heap shrinks and grows, giving zeros for what it gave up.
#include "check.h"

int main(void) {
  CHECK(sbrk(-(uintptr_t)sbrk(0) % PAGE) != (void *)-1);
  char *heap = sbrk(LARGE);
  CHECK(heap != (void *)-1);
  fill(heap, LARGE, 0);

  checkpoint();

  CHECK(syscall(SYS_brk, 0) == (long)(heap + LARGE));
  CHECK(brk(heap + LARGE / 2) == 0 && sbrk(0) == heap + LARGE / 2);
  CHECK(fault_from(READING, heap + LARGE / 2) == SIGSEGV);
  CHECK(brk(heap + 2 * LARGE) == 0);
  CHECK(intact(heap, 0, LARGE / 2));
  CHECK(is_zero(heap + LARGE / 2, 3 * LARGE / 2));
  fill(heap, 2 * LARGE, 1);
  CHECK(holds(heap, 2 * LARGE, 1));
  return passed();
}
