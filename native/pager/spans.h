// An ordered set of address ranges, each of which remembers where its bytes are stored.
#pragma once

#include "pager.h"

#include <stddef.h>

struct spans {
  struct pager_span *items;
  size_t count, capacity;
};

// Running out of memory ends the pager, and so its copies: better that than a wrong page.
void *allocate(void *old, size_t size);

struct spans spans_from(const struct pager_span *items, size_t count);
void spans_free(struct spans *spans);

// The index of the first span that ends after `address`; `count` if there is none.
size_t spans_search(const struct spans *spans, uint64_t address);

// The parts of `spans` within a range.
struct spans spans_slice(const struct spans *spans, uint64_t start, uint64_t end);

void spans_remove(struct spans *spans, uint64_t start, uint64_t end);

// Adds a span, in place of whatever it overlaps.
void spans_put(struct spans *spans, struct pager_span span);

// The part of `span` within a range that it overlaps.
struct pager_span span_clip(struct pager_span span, uint64_t start, uint64_t end);
