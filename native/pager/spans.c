#include "spans.h"

#include <err.h>
#include <stdlib.h>
#include <string.h>

void *allocate(void *old, size_t size) {
  void *memory = realloc(old, size ? size : 1);
  if (!memory)
    err(EXIT_FAILURE, "out of memory");
  return memory;
}

// Replaces the spans [first, last) by `count` others.
static void splice(struct spans *spans, size_t first, size_t last, const struct pager_span *items,
                   size_t count) {
  if (first == last && !count)
    return;
  size_t total = spans->count - (last - first) + count;
  if (total > spans->capacity) {
    spans->capacity = total + total / 2;
    spans->items = allocate(spans->items, spans->capacity * sizeof *items);
  }
  memmove(spans->items + first + count, spans->items + last, (spans->count - last) * sizeof *items);
  memcpy(spans->items + first, items, count * sizeof *items);
  spans->count = total;
}

struct spans spans_from(const struct pager_span *items, size_t count) {
  struct spans spans = {0};
  splice(&spans, 0, 0, items, count);
  return spans;
}

void spans_free(struct spans *spans) {
  free(spans->items);
  *spans = (struct spans){0};
}

size_t spans_search(const struct spans *spans, uint64_t address) {
  size_t low = 0, high = spans->count;
  while (low < high) {
    size_t middle = (low + high) / 2;
    if (spans->items[middle].end > address)
      high = middle;
    else
      low = middle + 1;
  }
  return low;
}

struct pager_span span_clip(struct pager_span span, uint64_t start, uint64_t end) {
  if (span.start < start) {
    span.offset += start - span.start;
    span.start = start;
  }
  if (span.end > end)
    span.end = end;
  return span;
}

struct spans spans_slice(const struct spans *spans, uint64_t start, uint64_t end) {
  struct spans slice = {0};
  for (size_t i = spans_search(spans, start); i < spans->count && spans->items[i].start < end;
       i++) {
    struct pager_span part = span_clip(spans->items[i], start, end);
    splice(&slice, slice.count, slice.count, &part, 1);
  }
  return slice;
}

void spans_remove(struct spans *spans, uint64_t start, uint64_t end) {
  size_t first = spans_search(spans, start), last = first, kept = 0;
  while (last < spans->count && spans->items[last].start < end)
    last++;
  if (first == last)
    return;
  struct pager_span edges[2];
  if (spans->items[first].start < start)
    edges[kept++] = span_clip(spans->items[first], 0, start);
  if (spans->items[last - 1].end > end)
    edges[kept++] = span_clip(spans->items[last - 1], end, UINT64_MAX);
  splice(spans, first, last, edges, kept);
}

void spans_put(struct spans *spans, struct pager_span span) {
  spans_remove(spans, span.start, span.end);
  size_t at = spans_search(spans, span.start);
  splice(spans, at, at, &span, 1);
}
