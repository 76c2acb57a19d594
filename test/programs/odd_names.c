// Usage: odd_names NAME. Maps and opens files, in its directory, whose names could mislead a reader
// of /proc, and gives its threads such names too. The main thread is called NAME.
#include "check.h"

#include <sys/stat.h>

static const char *const FILES[] = {
    "new\nline",       "new\\012line", " spaces \t",  "\xff\xfe\x85\xa0",
    "alive (deleted)", "[heap]",       "cr\r\x1b[2J", "x\nVmFlags: io\nRss: 0",
};
static const char *const THREADS[] = {") Z 1 (\n) R", "\nState:\tZ", "\nTracerPid:\t1", "\xff\n"};
#define COUNT(array) (sizeof array / sizeof *array)

static pthread_barrier_t barrier;

static void *bear_name(void *name) {
  char now[16];
  CHECK(prctl(PR_SET_NAME, name) == 0);
  (gettid() == getpid() ? checkpoint_with : sit_out_checkpoint)(&barrier);
  CHECK(prctl(PR_GET_NAME, now) == 0 && strcmp(now, name) == 0);
  return NULL;
}

int main(int argc, char **argv) {
  int fds[COUNT(FILES)];
  char *private[COUNT(FILES)], *shared[COUNT(FILES)];
  for (size_t i = 0; i < COUNT(FILES); i++) {
    fds[i] = filled_file(FILES[i], 2 * PAGE);
    shared[i] = map_file(fds[i], PAGE, READ_WRITE, MAP_SHARED, 0);
    fill(shared[i], PAGE, i);
  }
  CHECK(mkdir("un\nchanging", 0700) == 0 && chdir("un\nchanging") == 0);
  for (size_t i = 0; i < COUNT(FILES); i++)
  private[i] = map_file(filled_file(FILES[i], 2 * PAGE), PAGE, PROT_READ, MAP_PRIVATE, PAGE);
  int nameless = memfd_create("a\nb (deleted)", 0);
  CHECK(ftruncate(nameless, PAGE) == 0);
  uint64_t *view = (uint64_t *)map_file(nameless, PAGE, READ_WRITE, MAP_SHARED, 0), word;

  pthread_t threads[COUNT(THREADS)];
  pthread_barrier_init(&barrier, NULL, COUNT(THREADS) + 1);
  for (size_t i = 0; i < COUNT(THREADS); i++)
    threads[i] = start_thread(bear_name, (void *)THREADS[i]);
  bear_name(argv[argc - 1]);
  for (size_t i = 0; i < COUNT(THREADS); i++)
    join_thread(threads[i]);

  for (size_t i = 0; i < COUNT(FILES); i++) {
    CHECK(holds(shared[i], PAGE - 8, i) && holds(private[i], PAGE, PAGE));
    *(uint64_t *)(shared[i] + PAGE - 8) = getpid();
    CHECK(pread(fds[i], &word, 8, PAGE - 8) == 8 && word == (uint64_t)getpid());
  }
  CHECK(*view == 0);
  *view = 7;
  CHECK(pread(nameless, &word, 8, 0) == 8 && word == 7);
  return passed();
}
