// Usage: resident target|foster. Lives in a root of its own, with /data/file and a link /link to
// /data. The target has that file open, mapped and watched, and a thread that knows its own id.
#include "check.h"

#include <sys/inotify.h>

static pthread_barrier_t barrier;

static void *signal_self(void *unused) {
  sit_out_checkpoint(&barrier);
  CHECK(pthread_kill(pthread_self(), 0) == 0);
  return unused;
}

int main(int argc, char **argv) {
  CHECK(argc == 2);
  if (strcmp(argv[1], "foster") == 0) {
    checkpoint();
    return 1;
  }
  char *region = filled_region(LARGE), byte;
  int fd = open("/link/file", O_RDONLY), inotify = inotify_init1(IN_NONBLOCK);
  int watch = inotify_add_watch(inotify, "/data", IN_ATTRIB);
  char *view = map_file(fd, PAGE, PROT_READ, MAP_SHARED, 0);
  CHECK(read(fd, &byte, 1) == 1 && watch > 0);
  pthread_barrier_init(&barrier, NULL, 2);
  pthread_t thread = start_thread(signal_self, NULL);
  checkpoint_with(&barrier);
  join_thread(thread);
  CHECK(intact(region, 0, LARGE) && view[7] == 'h');
  CHECK(read(fd, &byte, 1) == 1 && byte == 'b');
  struct inotify_event event;
  CHECK(chown("/data", -1, getgid()) == 0);
  CHECK(read(inotify, &event, sizeof event) == sizeof event && event.wd == watch);
  return passed();
}
