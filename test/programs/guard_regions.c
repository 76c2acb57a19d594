// Guard pages inside a mapping still fault, and can be removed.
#include "check.h"

#ifndef MADV_GUARD_INSTALL
#define MADV_GUARD_INSTALL 102
#define MADV_GUARD_REMOVE 103
#endif

int main(void) {
  const size_t sizes[] = {4 * PAGE, LARGE};
  char *regions[2];
  for (int i = 0; i < 2; i++) {
    regions[i] = filled_region(sizes[i]);
    if (madvise(regions[i] + PAGE, PAGE, MADV_GUARD_INSTALL) != 0)
      unsupported("guard regions need Linux 6.13");
  }
  checkpoint();
  for (int i = 0; i < 2; i++) {
    char *guard = regions[i] + PAGE;
    CHECK(intact(regions[i], 0, PAGE) && intact(regions[i], 2 * PAGE, sizes[i]));
    CHECK(fault_from(READING, guard) == SIGSEGV);
    CHECK(madvise(guard, PAGE, MADV_GUARD_REMOVE) == 0 && is_zero(guard, PAGE));
  }
  return passed();
}
