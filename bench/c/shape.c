// shape heap|mappings|threads|descriptors COUNT: a process that is large in one dimension.
// A heap is counted in MiB.
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include "serve.h"

enum { WORDS_PER_PAGE = PAGE / sizeof(uint64_t), PROBES = 4, STACK_SIZE = 64 * 1024 };

static size_t count;
static size_t pages;
static uint64_t *memory;
static pthread_t *threads;
static pthread_barrier_t release;
static int *descriptors;
static uint64_t (*work)(void);

static uint64_t mix(uint64_t hash, uint64_t value) { return hash * 1000003 + value; }

static void fill_pages(size_t wanted) {
  pages = wanted;
  memory = map_anonymous(pages * PAGE);
  for (size_t word = 0; word < pages * WORDS_PER_PAGE; word++)
    memory[word] = word + 1;
}

// The same work at every size: a few reads, spread from the first page to the last.
static uint64_t probe_pages(void) {
  uint64_t hash = 0;
  for (size_t probe = 0; probe < PROBES; probe++)
    hash = mix(hash, memory[(pages - 1) * probe / (PROBES - 1) * WORDS_PER_PAGE]);
  return hash;
}

static uint64_t hash_pages(void) {
  uint64_t hash = 0;
  for (size_t word = 0; word < pages * WORDS_PER_PAGE; word++)
    hash = mix(hash, memory[word]);
  return hash;
}

// Writes to every hundredth page, and to different ones each time.
static uint64_t dirty_one_percent(void) {
  static size_t generation;
  uint64_t written = 0;
  for (size_t page = generation++ % 100; page < pages; page += 100, written++)
    memory[page * WORDS_PER_PAGE]++;
  return written;
}

// Alternating protections keep the kernel from merging neighbours.
static void make_mappings(void) {
  fill_pages(count);
  for (size_t page = 0; page < pages; page += 2)
    if (mprotect(memory + page * WORDS_PER_PAGE, PAGE, PROT_READ) < 0)
      err(1, "mprotect");
}

static void *await_release(void *index) {
  pthread_barrier_wait(&release);
  return index;
}

static void make_threads(void) {
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, STACK_SIZE);
  pthread_barrier_init(&release, NULL, count + 1);
  threads = map_anonymous(count * sizeof *threads);
  for (size_t index = 0; index < count; index++)
    if (pthread_create(&threads[index], &attributes, await_release, (void *)index) != 0)
      errx(1, "cannot start thread %zu", index);
}

static uint64_t join_threads(void) {
  uint64_t hash = 0;
  pthread_barrier_wait(&release);
  for (size_t index = 0; index < count; index++) {
    void *result;
    if (pthread_join(threads[index], &result) != 0)
      errx(1, "cannot join thread %zu", index);
    hash = mix(hash, (uintptr_t)result);
  }
  return hash;
}

// Separate open files, each with an offset of its own.
static void make_descriptors(void) {
  struct rlimit limit;
  getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
  descriptors = map_anonymous(count * sizeof *descriptors);
  for (size_t index = 0; index < count; index++) {
    descriptors[index] = open("/proc/self/exe", O_RDONLY);
    if (descriptors[index] < 0 || lseek(descriptors[index], index, SEEK_SET) < 0)
      err(1, "descriptor %zu", index);
  }
}

static uint64_t hash_offsets(void) {
  uint64_t hash = 0;
  for (size_t index = 0; index < count; index++)
    hash = mix(hash, lseek(descriptors[index], 0, SEEK_CUR));
  return hash;
}

static uint64_t run(void) {
  reply(work());
  _exit(0);
}

static uint64_t run_in_child(void) {
  int status;
  uint64_t start = now_nanos();
  pid_t child = fork();
  if (child == 0)
    run();
  if (child < 0 || waitpid(child, &status, 0) < 0 || status != 0)
    errx(1, "the forked child failed");
  return now_nanos() - start;
}

int main(int argc, char **argv) {
  if (argc != 3 || (count = strtoul(argv[2], NULL, 10)) == 0)
    errx(2, "usage: shape heap|mappings|threads|descriptors COUNT");
  work = probe_pages;
  if (strcmp(argv[1], "heap") == 0) {
    fill_pages(count * (MIB / PAGE));
  } else if (strcmp(argv[1], "mappings") == 0) {
    make_mappings();
  } else if (strcmp(argv[1], "threads") == 0) {
    make_threads();
    work = join_threads;
  } else if (strcmp(argv[1], "descriptors") == 0) {
    make_descriptors();
    work = hash_offsets;
  } else {
    errx(2, "unknown dimension: %s", argv[1]);
  }
  serve((struct command[]){{"run", run},
                           {"work", work},
                           {"fork", run_in_child},
                           {"hash", hash_pages},
                           {"dirty", dirty_one_percent},
                           {0}});
}
