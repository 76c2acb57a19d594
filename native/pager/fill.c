// Answers page faults, a window at a time: a round trip costs far more than mapping a page.
#include "space.h"

#include <err.h>
#include <errno.h>
#include <linux/userfaultfd.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

// Every page mapped must be unmapped again at exit, so a copy starts with small windows, which
// later copies get up front. One that keeps faulting, or goes through in order, gets large ones.
#define SMALL_WINDOW (64 * 1024ULL)
#define SMALL_FAULTS 1024
#define WINDOW (512 * 1024ULL)
#define MAX_DOUBLINGS 5
#define REUSE_WINDOW (64 * 1024ULL)

#define READER_STREAK 3
// After this many faults in order, a writer gets pages of its own, sparing it a fault on each.
#define WRITER_STREAK 6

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

static int64_t copy_from(struct space *space, const char *bytes, uint64_t start, uint64_t length) {
  struct uffdio_copy request = {.dst = start, .src = (uintptr_t)bytes, .len = length};
  return ioctl(space->userfault, UFFDIO_COPY, &request) && request.copy <= 0 ? -errno
                                                                             : request.copy;
}

static int64_t copy_template(struct space *space, struct pager_span span) {
  uint64_t length = span.end - span.start;
  if (!space->buffer)
    space->buffer = allocate(NULL, WINDOW);
  int layer = space->family->fds[span.layer & ~(uint64_t)PAGER_MAPPED];
  if (pread(layer, space->buffer, length, (off_t)span.offset) != (ssize_t)length)
    err(EXIT_FAILURE, "cannot read the template");
  return copy_from(space, space->buffer, span.start, length);
}

// Fills some pages from `start`, all of one kind. The range is at most a window.
static int64_t fill_some(struct space *space, uint64_t start, uint64_t end, bool as_private) {
  static _Alignas(PAGE) char zeros[WINDOW];
  const struct spans *stored = &space->stored;
  size_t index = spans_search(stored, start);
  uint64_t next = index < stored->count ? stored->items[index].start : UINT64_MAX;
  if (next > start) {
    uint64_t length = smaller(end, next) - start;
    return as_private ? copy_from(space, zeros, start, length) : map_zeros(space, start, length);
  }
  struct pager_span span = span_clip(stored->items[index], start, end);
  if (as_private || !(span.layer & PAGER_MAPPED))
    return copy_template(space, span);
  return map_template(space, start, span.end - start);
}

// Fills up to `end` or the first obstacle, such as a page already there. Returns how far it got.
// Each step wakes the copy, which so works on the first pages while we fill the rest.
static uint64_t fill(struct space *space, uint64_t start, uint64_t end, bool as_private) {
  uint64_t reach = WINDOW;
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

static const struct pager_span *span_at(const struct spans *spans, uint64_t address) {
  size_t index = spans_search(spans, address);
  return index < spans->count && spans->items[index].start <= address ? &spans->items[index] : NULL;
}

// Keeps to the region that holds `page`, which spares most of the guessing in fill().
static struct pager_span window_at(const struct space *space, uint64_t page, uint64_t length) {
  uint64_t start = page & -smaller(length, WINDOW);
  struct pager_span window = {.start = start, .end = start + length};
  const struct pager_span *region = span_at(&space->mapped, page);
  return region ? span_clip(window, region->start, region->end) : window;
}

static pthread_mutex_t hot_lock = PTHREAD_MUTEX_INITIALIZER;

static void note_hot(struct space *space, uint64_t start) {
  struct pager_table *table = space->family->table;
  pthread_mutex_lock(&hot_lock);
  size_t index = 0;
  while (index < table->hot_count && table->hot[index] != start)
    index++;
  if (index == table->hot_count && index < PAGER_MAX_HOT) {
    space->hot_done += space->hot_done == index;
    table->hot[table->hot_count++] = start;
  }
  pthread_mutex_unlock(&hot_lock);
}

bool fill_hot(struct space *space) {
  const struct pager_table *table = space->family->table;
  pthread_mutex_lock(&hot_lock);
  uint64_t start = space->hot_done < table->hot_count ? table->hot[space->hot_done++] : 0;
  pthread_mutex_unlock(&hot_lock);
  if (start && span_at(&space->mapped, start))
    fill(space, start, window_at(space, start, SMALL_WINDOW).end, false);
  return start != 0;
}

// Memory that an allocator gave back is about to be written again. Fresh pages, in bulk, cost less
// than the faults that they spare, and are no more than the program had before.
static uint64_t fill_reused(struct space *space, uint64_t page, struct pager_span discarded) {
  space->streak = page == space->expected ? space->streak + 1 : 0;
  uint64_t length = REUSE_WINDOW << smaller(2 * space->streak, MAX_DOUBLINGS + 1);
  uint64_t end = fill(space, page, smaller(discarded.end, page + length), true);
  if (end > page)
    spans_remove(&space->discarded, page, end);
  return end;
}

static uint64_t fill_window(struct space *space, uint64_t page, bool is_write) {
  space->streak = (page & -SMALL_WINDOW) == space->expected ? space->streak + 1 : 0;
  bool is_small = space->streak < READER_STREAK && space->small_faults < SMALL_FAULTS;
  uint64_t length = is_small ? SMALL_WINDOW : WINDOW << smaller(space->streak / 4, MAX_DOUBLINGS);
  space->small_faults += is_small;
  bool as_private = is_write && page == space->expected && space->streak >= WRITER_STREAK;
  struct pager_span window = window_at(space, page, length);
  uint64_t end = fill(space, page, window.end, as_private);
  if (end == page)
    return end;
  fill(space, window.start, page, false);
  if (is_small)
    note_hot(space, window.start);
  return end;
}

void fill_fault(struct space *space, uint64_t address, bool is_write) {
  uint64_t page = address & -PAGE;
  const struct pager_span *discarded = is_write ? span_at(&space->discarded, page) : NULL;
  uint64_t end =
      discarded ? fill_reused(space, page, *discarded) : fill_window(space, page, is_write);
  if (end > page) {
    space->expected = end;
    return;
  }
  // The page is there already, or the layout is changing: have the thread try again.
  struct uffdio_range range = {page, PAGE};
  ioctl(space->userfault, UFFDIO_WAKE, &range);
}
