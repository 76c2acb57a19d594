// mremap carries content along, and whatever it adds is zero.
#include "check.h"

static void shrink_then_grow(char *region) {
  CHECK(mremap(region, LARGE, LARGE / 4, 0) == region);
  CHECK(mremap(region, LARGE / 4, LARGE, 0) == region);
  CHECK(intact(region, 0, LARGE / 4) && is_zero(region + LARGE / 4, 3 * LARGE / 4));
}

static void grow(char *region) {
  char *grown = mremap(region, LARGE, 3 * LARGE, MREMAP_MAYMOVE);
  CHECK(grown != MAP_FAILED);
  CHECK(is_zero(grown + LARGE, 2 * LARGE) && intact(grown, 0, LARGE));
  fill(grown, 3 * LARGE, 1);
  CHECK(holds(grown, 3 * LARGE, 1));
}

static void move_over(char *region, char *victim) {
  fill(region, PAGE, 1);
  CHECK(mremap(region, LARGE, LARGE, MREMAP_MAYMOVE | MREMAP_FIXED, victim) == victim);
  CHECK(fault_from(READING, region) == SIGSEGV);
  CHECK(madvise(victim + MIB, MIB, MADV_DONTNEED) == 0);
  CHECK(holds(victim, PAGE, 1) && intact(victim, PAGE, MIB));
  CHECK(is_zero(victim + MIB, MIB) && intact(victim, 2 * MIB, LARGE));
}

static void move_and_grow_the_middle(char *region) {
  char *moved = mremap(region + MIB, MIB, 4 * MIB, MREMAP_MAYMOVE);
  CHECK(moved != MAP_FAILED);
  CHECK(holds(moved, MIB, MIB) && is_zero(moved + MIB, 3 * MIB));
  CHECK(intact(region, 0, MIB) && intact(region, 2 * MIB, LARGE));
}

int main(void) {
  char *regions[5];
  for (int i = 0; i < 5; i++)
    regions[i] = filled_region(LARGE);
  fill(regions[3], LARGE, 3);
  checkpoint();
  shrink_then_grow(regions[0]);
  grow(regions[1]);
  move_over(regions[2], regions[3]);
  move_and_grow_the_middle(regions[4]);
  return passed();
}
