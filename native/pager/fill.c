// Answers page faults, a window at a time: a round trip costs far more than mapping a page.
#include "space.h"

#include <err.h>
#include <errno.h>
#include <linux/userfaultfd.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define WINDOW (512 * 1024ULL)
#define BUFFER_SIZE (512 * 1024ULL)
#define MAX_DOUBLINGS 4

// After this many faults in order, a writer gets pages of its own, sparing it a fault on each.
#define WRITER_STREAK 4

static uint64_t smaller(uint64_t a, uint64_t b) { return a < b ? a : b; }

// Each of these gives the bytes filled, or a negative errno.

static int64_t map_template(struct space *space, uint64_t start, uint64_t length) {
  struct uffdio_continue request = {.range = {start, length}};
  return ioctl(space->userfault, UFFDIO_CONTINUE, &request) && request.mapped <= 0 ? -errno
                                                                                   : request.mapped;
}

static int64_t map_zeros(struct space *space, uint64_t start, uint64_t length) {
  struct uffdio_zeropage request = {.range = {start, length}};
  return ioctl(space->userfault, UFFDIO_ZEROPAGE, &request) && request.zeropage <= 0
             ? -errno
             : request.zeropage;
}

static int64_t copy_template(struct space *space, struct pager_span span) {
  uint64_t length = smaller(span.end - span.start, BUFFER_SIZE);
  if (!space->buffer)
    space->buffer = allocate(NULL, BUFFER_SIZE);
  int layer = space->family->fds[span.layer & ~(uint64_t)PAGER_MAPPED];
  if (pread(layer, space->buffer, length, (off_t)span.offset) != (ssize_t)length)
    err(EXIT_FAILURE, "cannot read the template");
  struct uffdio_copy request = {.dst = span.start, .src = (uintptr_t)space->buffer, .len = length};
  return ioctl(space->userfault, UFFDIO_COPY, &request) && request.copy <= 0 ? -errno
                                                                             : request.copy;
}

// Fills some pages from `start`, all of one kind.
static int64_t fill_some(struct space *space, uint64_t start, uint64_t end, bool as_private) {
  const struct spans *stored = &space->stored;
  size_t index = spans_search(stored, start);
  if (index == stored->count)
    return map_zeros(space, start, end - start);
  if (stored->items[index].start > start)
    return map_zeros(space, start, smaller(end, stored->items[index].start) - start);
  struct pager_span span = span_clip(stored->items[index], start, end);
  if (as_private || !(span.layer & PAGER_MAPPED))
    return copy_template(space, span);
  return map_template(space, start, span.end - start);
}

// Fills up to `end` or the first obstacle, such as a page already there. Returns how far it got.
static uint64_t fill(struct space *space, uint64_t start, uint64_t end, bool as_private) {
  uint64_t reach = end - start;
  while (start < end && reach) {
    int64_t filled = fill_some(space, start, smaller(end, start + reach), as_private);
    if (filled > 0)
      start += (uint64_t)filled;
    else if (filled == -ENOENT) // a request must stay within one mapping, whose end we do not know
      reach = smaller(reach, end - start) / 2 & -PAGE;
    else
      break;
  }
  return start;
}

// Narrows a window to the region that holds `page`, which spares most of the guessing in fill().
static struct pager_span within_region(const struct space *space, uint64_t page,
                                       struct pager_span window) {
  size_t index = spans_search(&space->mapped, page);
  if (index == space->mapped.count || space->mapped.items[index].start > page)
    return window;
  return span_clip(window, space->mapped.items[index].start, space->mapped.items[index].end);
}

void fill_fault(struct space *space, uint64_t address, bool is_write) {
  uint64_t page = address & -PAGE, start = page & -WINDOW;
  space->streak = start == space->expected ? space->streak + 1 : 0;
  uint64_t length = WINDOW << smaller(space->streak / 2, MAX_DOUBLINGS);
  bool as_private = is_write && page == start && space->streak >= WRITER_STREAK;
  struct pager_span window =
      within_region(space, page, (struct pager_span){.start = start, .end = start + length});

  space->expected = fill(space, page, window.end, as_private);
  if (space->expected > page) {
    fill(space, window.start, page, false);
    return;
  }
  // The page is there already, or the layout is changing: have the thread try again.
  struct uffdio_range range = {page, PAGE};
  ioctl(space->userfault, UFFDIO_WAKE, &range);
}
