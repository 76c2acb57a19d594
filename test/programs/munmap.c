// Unmapped pages are gone, and new memory at their address is zero.
#include "check.h"

static void map_at(char *address, size_t size) {
  CHECK(mmap(address, size, READ_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == address);
}

int main(void) {
  char *region = filled_region(LARGE);
  checkpoint();
  CHECK(munmap(region + MIB + PAGE, MIB) == 0);
  CHECK(intact(region, 0, MIB + PAGE));
  CHECK(fault_from(READING, region + MIB + PAGE) == SIGSEGV);
  map_at(region + MIB + PAGE, MIB);
  map_at(region + 5 * MIB, PAGE);
  CHECK(intact(region, 2 * MIB + PAGE, 5 * MIB) && intact(region, 5 * MIB + PAGE, LARGE));
  CHECK(is_zero(region + MIB + PAGE, MIB) && is_zero(region + 5 * MIB, PAGE));
  return passed();
}
