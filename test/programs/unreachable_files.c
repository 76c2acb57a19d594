// Usage: unreachable_files views|memfd-views|sparse|covered.
// Maps files that neither a descriptor nor a path leads to.
#include "check.h"

#include <sys/mount.h>
#include <sys/stat.h>

// What is written to a private view of a file must not show in a shared one, nor the reverse.
static void views(int fd) {
  char *content = filled_region(2 * PAGE);
  CHECK(write(fd, content, 2 * PAGE) == 2 * PAGE);
  char *space = map_anonymous(4 * PAGE, PROT_NONE, MAP_PRIVATE);
  char *at[] = {space, space + PAGE, space + 2 * PAGE};
  CHECK(mmap(at[0], PAGE, READ_WRITE, MAP_FIXED | MAP_PRIVATE, fd, 0) == at[0]);
  CHECK(mmap(at[1], PAGE, READ_WRITE, MAP_FIXED | MAP_SHARED, fd, 0) == at[1]);
  CHECK(mmap(at[2], PAGE, PROT_READ, MAP_FIXED | MAP_PRIVATE, fd, PAGE) == at[2]);
  fill(at[0], PAGE, 5);
  close(fd);
  checkpoint();
  CHECK(holds(at[0], PAGE, 5) && holds(at[1], PAGE, 0) && holds(at[2], PAGE, PAGE));
}

// Reading a hole in shared memory fills it, at the cost of the process that owns it.
static void sparse(void) {
  static unsigned char resident[64 * MIB / PAGE];
  char *region = map_anonymous(64 * MIB, READ_WRITE, MAP_SHARED | MAP_NORESERVE);
  fill(region + 40 * MIB, PAGE, 1);
  // The page stays in the file, but leaves the page tables.
  CHECK(madvise(region, 64 * MIB, MADV_DONTNEED) == 0);
  checkpoint();
  CHECK(mincore(region, 64 * MIB, resident) == 0 && is_zero(resident, 32 * MIB / PAGE));
  CHECK(holds(region + 40 * MIB, PAGE, 1) && is_zero(region, MIB));
}

// Another file system covers the file, with one of the same name and inode number.
static void covered(void) {
  CHECK(mkdir("mount", 0700) == 0 && mount("lower", "mount", "tmpfs", 0, NULL) == 0);
  int fd = filled_file("mount/file", PAGE);
  char *view = map_file(fd, PAGE, PROT_READ, MAP_PRIVATE, 0);
  CHECK(close(fd) == 0 && mount("upper", "mount", "tmpfs", 0, NULL) == 0);
  fd = open("mount/file", O_RDWR | O_CREAT, 0600);
  CHECK(ftruncate(fd, PAGE) == 0 && close(fd) == 0);
  checkpoint();
  CHECK(holds(view, PAGE, 0));
}

int main(int argc, char **argv) {
  CHECK(argc == 2);
  if (strcmp(argv[1], "views") == 0)
    views(open(".", O_TMPFILE | O_RDWR, 0600));
  else if (strcmp(argv[1], "memfd-views") == 0)
    views(memfd_create("views", 0));
  else if (strcmp(argv[1], "sparse") == 0)
    sparse();
  else
    covered();
  return passed();
}
