// MADV_DONTNEED gives zeros, whether the pages were untouched, read or written, and no others.
#include "check.h"

int main(void) {
  char *untouched = filled_region(LARGE), *read_first = filled_region(LARGE);
  char *written = filled_region(LARGE), *holed = filled_region(LARGE);

  checkpoint();

  CHECK(madvise(untouched, LARGE, MADV_DONTNEED) == 0 && is_zero(untouched, LARGE));

  CHECK(intact(read_first, 0, LARGE));
  CHECK(madvise(read_first, LARGE, MADV_DONTNEED) == 0 && is_zero(read_first, LARGE));

  for (int round = 1; round <= 2; round++) {
    fill(written, LARGE, round);
    CHECK(madvise(written, LARGE, MADV_DONTNEED) == 0 && is_zero(written, LARGE));
  }

  // A fault on a neighbour must not bring a dropped page back with it.
  const size_t stride = 37 * PAGE;
  for (size_t at = stride; at < LARGE; at += stride)
    CHECK(madvise(holed + at, PAGE, MADV_DONTNEED) == 0);
  for (size_t at = 0; at < LARGE; at += PAGE)
    CHECK(at > 0 && at % stride == 0 ? is_zero(holed + at, PAGE) : intact(holed, at, at + PAGE));
  return passed();
}
