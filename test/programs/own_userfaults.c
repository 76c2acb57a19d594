// Has memory that a thread of its own fills on demand, and that must hear of every fork.
// The userfaultfd is descriptor 3.
#include "check.h"

#include <linux/userfaultfd.h>
#include <sys/ioctl.h>

static int userfault;

static void *serve(void *page) {
  for (struct uffd_msg event; read(userfault, &event, sizeof event) == sizeof event;) {
    CHECK(event.event == UFFD_EVENT_PAGEFAULT);
    struct uffdio_copy copy = {event.arg.pagefault.address, (uintptr_t)page, PAGE, 0, 0};
    CHECK(ioctl(userfault, UFFDIO_COPY, &copy) == 0);
  }
  return NULL;
}

int main(void) {
  struct uffdio_api api = {.api = UFFD_API, .features = UFFD_FEATURE_EVENT_FORK};
  userfault = syscall(SYS_userfaultfd, 0);
  if (userfault < 0 || ioctl(userfault, UFFDIO_API, &api) < 0)
    unsupported("userfaultfd with fork events needs CAP_SYS_PTRACE");
  char *lazy = map_anonymous(PAGE, READ_WRITE, MAP_PRIVATE);
  struct uffdio_register area = {{(uintptr_t)lazy, PAGE}, UFFDIO_REGISTER_MODE_MISSING, 0};
  CHECK(ioctl(userfault, UFFDIO_REGISTER, &area) == 0);
  start_thread(serve, filled_region(PAGE));
  checkpoint();
  CHECK(intact(lazy, 0, PAGE));
  return passed();
}
