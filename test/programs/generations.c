// Two checkpoints. Between them a copy leaves some pages untouched, and reads, writes and drops
// others; a capture at the second checkpoint must get all four kinds right.
#include "check.h"

int main(void) {
  char *region = filled_region(4 * LARGE);
  checkpoint();
  CHECK(intact(region, LARGE, 2 * LARGE));
  fill(region + 2 * LARGE, LARGE, 1);
  CHECK(madvise(region + 3 * LARGE, LARGE, MADV_DONTNEED) == 0);
  checkpoint();
  CHECK(intact(region, 0, 2 * LARGE));
  CHECK(holds(region + 2 * LARGE, LARGE, 1));
  CHECK(is_zero(region + 3 * LARGE, LARGE));
  CHECK(madvise(region, MIB, MADV_DONTNEED) == 0 && is_zero(region, MIB));
  return passed();
}
