// A region where data, pages never touched and pages written with zeros alternate.
#include "check.h"

#define SIZE (4 * LARGE)

static bool has_data(size_t at) { return at / PAGE % 7 < 2 && at / MIB % 8 < 5; }

int main(void) {
  char *region = map_anonymous(SIZE, READ_WRITE, MAP_PRIVATE);
  for (size_t at = 0; at < SIZE; at += PAGE) {
    if (has_data(at))
      fill(region + at, PAGE, at);
    else if (at / PAGE % 7 == 3)
      *(volatile char *)(region + at) = 0;
  }
  checkpoint();
  for (size_t at = 0; at < SIZE; at += PAGE)
    CHECK(has_data(at) ? intact(region, at, at + PAGE) : is_zero(region + at, PAGE));
  fill(region, SIZE, 1);
  CHECK(holds(region, SIZE, 1));
  return passed();
}
