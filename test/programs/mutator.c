// Changes its memory at random, and keeps a ledger of what every page must hold.
//   change SEED N   makes N changes, and prints a digest of the ledger
//   check           compares every word with the ledger, and prints the digest
//   exec            starts afresh
#include "check.h"

#define REGIONS 6
#define MAX_PAGES 1024

static struct region {
  char *memory;
  size_t pages;
  int protection;
  uint64_t seeds[MAX_PAGES]; // 0 for a page of zeros
} regions[REGIONS];

static size_t below(size_t bound) { return (size_t)random() % bound; }

static void protect(struct region *region, int protection) {
  CHECK(mprotect(region->memory, region->pages * PAGE, protection) == 0);
}

static void forget(struct region *region, size_t first, size_t count) {
  memset(region->seeds + first, 0, count * sizeof *region->seeds);
}

static void write_pages(struct region *region, size_t first, size_t count, size_t stride) {
  for (size_t page = first; page < first + count; page += stride)
    fill(region->memory + page * PAGE, PAGE, region->seeds[page] = (uint64_t)random() + 1);
}

// Through the kernel, which takes another way past write protection.
static void read_into(struct region *region, size_t page) {
  static char bytes[PAGE];
  int ends[2];
  fill(bytes, PAGE, region->seeds[page] = (uint64_t)random() + 1);
  CHECK(pipe(ends) == 0 && write(ends[1], bytes, PAGE) == PAGE);
  CHECK(read(ends[0], region->memory + page * PAGE, PAGE) == PAGE);
  close(ends[0]);
  close(ends[1]);
}

// A new mapping, at the old address if there is one.
static void renew(struct region *region) {
  if (!region->memory)
    region->pages = MAX_PAGES / 2;
  int flags = MAP_PRIVATE | MAP_ANONYMOUS | (region->memory ? MAP_FIXED : 0);
  region->memory = mmap(region->memory, region->pages * PAGE, READ_WRITE, flags, -1, 0);
  CHECK(region->memory != MAP_FAILED);
  if (below(2))
    madvise(region->memory, region->pages * PAGE, MADV_HUGEPAGE);
  region->protection = READ_WRITE;
  forget(region, 0, MAX_PAGES);
  write_pages(region, 0, region->pages, 1 + below(2));
}

// EFAULT: the region has become several mappings, which mremap need not take.
static bool remap(struct region *region, size_t pages, char *to) {
  int flags = MREMAP_MAYMOVE | (to ? MREMAP_FIXED : 0);
  char *moved = mremap(region->memory, region->pages * PAGE, pages * PAGE, flags, to);
  CHECK(moved != MAP_FAILED || errno == EFAULT);
  if (moved == MAP_FAILED)
    return false;
  region->memory = moved;
  region->pages = pages;
  forget(region, pages, MAX_PAGES - pages);
  return true;
}

// To where another region was, so that an earlier snapshot has other bytes at these addresses.
static void displace(struct region *region, struct region *other) {
  if (region == other)
    return;
  if (!remap(region, other->pages, other->memory)) {
    renew(other);
    return;
  }
  other->memory = NULL;
  renew(other);
}

static void change(struct region *region) {
  size_t first = below(region->pages), count = 1 + below(region->pages - first) / (1 + below(8));
  char *start = region->memory + first * PAGE;
  protect(region, READ_WRITE);
  switch (below(12)) {
  case 0:
  case 1:
    CHECK(madvise(start, count * PAGE, MADV_DONTNEED) == 0);
    forget(region, first, count);
    CHECK(below(2) || is_zero(start, count * PAGE));
    break;
  case 2:
    memset(start, 0, count * PAGE);
    forget(region, first, count);
    break;
  case 3:
    remap(region, 1 + below(MAX_PAGES), NULL);
    break;
  case 4:
    displace(region, &regions[below(REGIONS)]);
    break;
  case 5:
    renew(region);
    break;
  case 6:
    region->protection = (int[]){PROT_NONE, PROT_READ, READ_WRITE}[below(3)];
    break;
  case 7:
    read_into(region, first);
    break;
  case 8:
    CHECK(madvise(region->memory, region->pages * PAGE, below(3) ? MADV_DOFORK : MADV_DONTFORK) ==
          0);
    break;
  default:
    write_pages(region, first, count, 1 + below(5));
  }
  protect(region, region->protection);
}

static void check(struct region *region) {
  CHECK((fault_from(READING, region->memory) == 0) == (region->protection != PROT_NONE));
  protect(region, PROT_READ);
  for (size_t page = 0; page < region->pages; page++) {
    char *memory = region->memory + page * PAGE;
    CHECK(region->seeds[page] ? holds(memory, PAGE, region->seeds[page]) : is_zero(memory, PAGE));
  }
  protect(region, region->protection);
}

static void say_digest(void) {
  uint64_t digest = 0;
  for (size_t i = 0; i < sizeof regions; i++)
    digest = digest * 1099511628211 + ((unsigned char *)regions)[i];
  dprintf(STDOUT_FILENO, "%lx\n", digest);
}

int main(int argc, char **argv) {
  CHECK(argc == 1);
  for (int i = 0; i < REGIONS; i++)
    renew(&regions[i]);
  say("ready");
  for (char line[64]; read_line(line, sizeof line); say_digest()) {
    unsigned seed, count;
    if (sscanf(line, "change %u %u", &seed, &count) == 2) {
      for (srandom(seed); count > 0; count--)
        change(&regions[below(REGIONS)]);
    } else if (strcmp(line, "check") == 0) {
      for (int i = 0; i < REGIONS; i++)
        check(&regions[i]);
    } else {
      CHECK(strcmp(line, "exec") == 0 && execv(argv[0], argv) == 0);
    }
  }
  return 0;
}
