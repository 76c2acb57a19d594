// Finds a snapshot's monitor from its path, DIR/PID/NAME, and connects to DIR/socket.
#define _GNU_SOURCE
#include "launcher.h"

#include <linux/fcntl.h>
#include <sys/socket.h>
#include <sys/un.h>

#define FNV_BASIS 0xcbf29ce484222325
#define FNV_PRIME 0x100000001b3

// Our descriptors must not pass for stdio when the caller has closed that.
int above_stdio(int fd) {
  if (fd < 0 || fd > STDERR)
    return fd;
  int moved = (int)SYS(fcntl, fd, F_DUPFD_CLOEXEC, STDERR + 1);
  SYS(close, fd);
  return moved;
}

// Cuts the last component off `path` and returns it; NULL if there is only one.
const char *cut_last(char *path) {
  size_t at = text_length(path);
  while (at && path[at - 1] != '/')
    at--;
  const char *last = at ? path + at : NULL;
  while (at && path[at - 1] == '/')
    path[--at] = 0;
  return last;
}

static int connect_socket(const struct sockaddr_un *address) {
  int channel = above_stdio((int)SYS(socket, AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC));
  if (channel < 0)
    return channel;
  struct ucred peer = {0};
  socklen_t size = sizeof peer;
  long result = SYS(connect, channel, address, sizeof *address);
  if (result == 0)
    result = SYS(getsockopt, channel, SOL_SOCKET, SO_PEERCRED, &peer, &size);
  // A plan is code that we run, so it must come from our own user.
  if (result == 0 && peer.uid != SYS(geteuid))
    result = -EACCES;
  if (result < 0)
    SYS(close, channel);
  return result < 0 ? (int)result : channel;
}

// The socket of a monitor on `directory`, if that is its real path: see src/rpc/places.ts.
// Asking the tree instead takes three round trips to the monitor, as long as all the rest.
static bool guess_socket(const char *directory, struct sockaddr_un *address) {
  char mount[PATH_MAX], here[PATH_MAX] = "", path[PATH_MAX], digits[2][24];
  const char *plain = after_prefix(directory, "./") ?: directory;
  if (*plain != '/' && SYS(getcwd, here, sizeof here) < 0)
    return false;
  if (text_length(here) + text_length(plain) + 1 >= PATH_MAX)
    return false;
  JOIN_PATH(mount, here, *here && here[1] ? "/" : "", plain);
  uint64_t hash = FNV_BASIS;
  for (const char *next = mount; *next; next++)
    hash = (hash ^ (uint8_t)*next) * FNV_PRIME;

  const char *runtime = environment("XDG_RUNTIME_DIR"), *name = decimal(digits[0], hash);
  if (runtime && text_length(runtime) < sizeof address->sun_path)
    JOIN_PATH(path, runtime, "/forku/", name, ".sock");
  else
    JOIN_PATH(path, "/tmp/forku-", decimal(digits[1], (uint64_t)SYS(geteuid)), "/", name, ".sock");
  if (text_length(path) >= sizeof address->sun_path)
    return false;
  copy_bytes(address->sun_path, path, text_length(path));
  return true;
}

static int connect_to(const char *directory) {
  struct sockaddr_un guess = {.sun_family = AF_UNIX}, linked = guess;
  int channel = guess_socket(directory, &guess) ? connect_socket(&guess) : -ENOENT;
  if (channel >= 0)
    return channel;
  char path[PATH_MAX];
  JOIN_PATH(path, directory, "/socket");
  long length = SYS(readlink, path, linked.sun_path, sizeof linked.sun_path - 1);
  return length < 0 ? (int)length : connect_socket(&linked);
}

// Reads `path` as DIR/PID/NAME. The result points into it; its channel is an errno on failure.
static struct location try_path(char *path) {
  struct location location = {.channel = -ENOENT, .name = cut_last(path)};
  if (!location.name)
    return location;
  const char *pid = cut_last(path);
  location.pid = parse_number(pid ? pid : path);
  if (location.pid > 0)
    location.channel = connect_to(pid ? path : ".");
  return location;
}

// Has the kernel resolve links, dots and the working directory.
static long resolve(const char *path, char resolved[static PATH_MAX]) {
  long fd = SYS(open, path, O_PATH | O_CLOEXEC);
  if (fd < 0)
    return fd;
  char link[PATH_MAX], digits[24];
  JOIN_PATH(link, "/proc/self/fd/", decimal(digits, (uint64_t)fd));
  long length = SYS(readlink, link, resolved, PATH_MAX - 1);
  SYS(close, fd);
  if (length >= 0)
    resolved[length] = 0;
  return length;
}

struct location locate(const char *snapshot) {
  static char path[PATH_MAX];
  JOIN_PATH(path, snapshot);
  // Each look-up in the tree is a round trip to the monitor, so first trust the path as written.
  struct location location = try_path(path);
  if (location.channel >= 0)
    return location;
  long result = resolve(snapshot, path);
  if (result == -ENOENT)
    FAIL(0, "cannot restore ", snapshot, ": no such snapshot, or no monitor is running there");
  if (result >= 0)
    result = (location = try_path(path)).channel;
  if (result == -ENOTCONN || result == -ECONNREFUSED)
    FAIL(0, "cannot restore ", snapshot, ": no monitor is running there; start forku monitor");
  if (result < 0 && is_regular_file(snapshot))
    return serve_image(snapshot);
  if (result == -ENOENT || result == -EINVAL)
    FAIL(0, "cannot restore ", snapshot, ": not a snapshot");
  if (result < 0)
    FAIL((int)-result, "cannot restore ", snapshot);
  return location;
}
