// mprotect splits an untouched region into pieces that each behave and keep their content.
#include "check.h"

int main(void) {
  char *region = filled_region(LARGE);
  checkpoint();
  CHECK(mprotect(region + PAGE, PAGE, PROT_NONE) == 0);
  CHECK(mprotect(region + 3 * MIB, MIB, PROT_READ) == 0);
  CHECK(fault_from(WRITING, region) == 0 && fault_from(WRITING, region + 2 * PAGE) == 0);
  CHECK(fault_from(READING, region + PAGE) == SIGSEGV);
  CHECK(fault_from(WRITING, region + 3 * MIB) == SIGSEGV);
  CHECK(intact(region, 2 * PAGE, LARGE));
  CHECK(mprotect(region, LARGE, READ_WRITE) == 0 && intact(region, 0, LARGE));
  fill(region, LARGE, 1);
  CHECK(holds(region, LARGE, 1));
  return passed();
}
