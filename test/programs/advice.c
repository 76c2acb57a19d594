// Regions keep their madvise settings, and their content, even those that a fork leaves out.
#include "check.h"

static const struct {
  int advice;
  const char *flag;
} kinds[] = {{MADV_DONTFORK, "dc"}, {MADV_DONTDUMP, "dd"}, {MADV_SEQUENTIAL, "sr"},
             {MADV_RANDOM, "rr"},   {MADV_HUGEPAGE, "hg"}, {MADV_NOHUGEPAGE, "nh"}};
enum { KINDS = sizeof kinds / sizeof kinds[0] };

int main(void) {
  char *regions[KINDS];
  bool accepted[KINDS]; // A kernel without huge pages refuses the last two.
  for (int i = 0; i < KINDS; i++) {
    regions[i] = filled_region(LARGE / 2);
    accepted[i] = madvise(regions[i], LARGE / 2, kinds[i].advice) == 0;
  }

  checkpoint();

  for (int i = 0; i < KINDS; i++) {
    if (has_vm_flag(regions[i], kinds[i].flag) != accepted[i])
      fail(__FILE__, __LINE__, kinds[i].flag);
    CHECK(intact(regions[i], 0, LARGE / 2));
  }
  pid_t child = fork();
  if (child == 0)
    _exit(fault_from(READING, regions[0]) != SIGSEGV);
  CHECK(succeeded(child));
  return passed();
}
