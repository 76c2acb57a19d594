// Finds the monitor: the given directory, $FORKU_MOUNT, ./sn, or the user's only one.
#include "internal.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define START_ONE "start one with forku monitor"
// In a copy the connection displaces the foster's descriptor, so it avoids those that shells use.
#define CONNECTION_FD 48

void forku_disconnect(struct connection *connection) {
  if (connection->fd >= 0)
    close(connection->fd);
  free(connection->reply);
  *connection = (struct connection){.fd = -1};
}

static int dial(const struct sockaddr_un *address, struct connection *connection) {
  OWNED(forku_disconnect)
  struct connection first = {.fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0)};
  struct ucred peer;
  socklen_t size = sizeof peer;
  if (first.fd < 0 ||
      TEMP_FAILURE_RETRY(connect(first.fd, (const struct sockaddr *)address, sizeof *address)) ||
      getsockopt(first.fd, SOL_SOCKET, SO_PEERCRED, &peer, &size))
    return -errno;
  if (peer.uid != geteuid())
    return -EACCES;
  int fd = fcntl(first.fd, F_DUPFD_CLOEXEC, CONNECTION_FD);
  if (fd < 0 && (fd = fcntl(first.fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1)) < 0)
    return -errno;
  forku_disconnect(connection);
  *connection = (struct connection){.fd = fd, .monitor = peer.pid};
  return 0;
}

static int dial_mount(const char *mount, struct connection *connection) {
  char link[PATH_MAX];
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  if (snprintf(link, sizeof link, "%s/socket", mount) >= (int)sizeof link)
    return -ENAMETOOLONG;
  if (readlink(link, address.sun_path, sizeof address.sun_path - 1) < 0)
    return -errno;
  return dial(&address, connection);
}

// Returns how many monitors are running, and stays connected to the last.
static int dial_all(struct connection *connection) {
  char directory[PATH_MAX];
  // After su, the variable may still name the other user's.
  const char *base = secure_getenv("XDG_RUNTIME_DIR");
  struct stat status;
  if (base && lstat(base, &status) == 0 && status.st_uid == geteuid())
    snprintf(directory, sizeof directory, "%s/forku", base);
  else
    snprintf(directory, sizeof directory, "/tmp/forku-%u", geteuid());

  DIR *entries = opendir(directory);
  if (!entries)
    return 0;
  int running = 0;
  for (const struct dirent *entry; (entry = readdir(entries));) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int room = sizeof address.sun_path;
    if (fnmatch("*.sock", entry->d_name, 0) == 0 &&
        snprintf(address.sun_path, room, "%s/%s", directory, entry->d_name) < room)
      running += dial(&address, connection) == 0;
  }
  closedir(entries);
  return running;
}

int forku_connect(struct forku *forku, const char *mount, struct connection *connection) {
  if (!mount || !*mount)
    mount = secure_getenv("FORKU_MOUNT");
  bool named = mount && *mount;
  int result = dial_mount(named ? mount : "sn", connection);
  if (result == 0)
    return 0;
  if (result == -EMFILE || result == -ENFILE)
    return forku_fail(forku, -result, "SYSTEM", "no descriptor is free to reach the monitor");
  if (named && result == -EACCES)
    return forku_fail(forku, EACCES, "NOT_PERMITTED", "%s belongs to another user", mount);
  if (named)
    return forku_fail(forku, ECONNREFUSED, "NO_MONITOR", "no monitor is running on %s; " START_ONE,
                      mount);
  int running = dial_all(connection);
  if (running == 0)
    return forku_fail(forku, ECONNREFUSED, "NO_MONITOR", "no monitor is running; " START_ONE);
  if (running > 1)
    return forku_fail(forku, EINVAL, "BAD_REQUEST",
                      "%d monitors are running; choose one with mount or FORKU_MOUNT", running);
  return 0;
}
