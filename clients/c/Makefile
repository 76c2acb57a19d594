# libforku, static and shared: make -C clients/c [install]
PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
OUT ?= ../../out/libforku
CFLAGS ?= -O2 -g
WERROR ?= -Werror

VERSION := $(shell sed -n 's/^  "version": "\(.*\)",/\1/p' ../../package.json)
SONAME := libforku.so.0
OBJECTS := $(patsubst %.c,$(OUT)/%.o,$(wildcard *.c))

.PHONY: all install
.DELETE_ON_ERROR:

all: $(OUT)/libforku.a $(OUT)/libforku.so

$(OUT)/%.o: %.c $(wildcard *.h)
	@mkdir -p $(OUT)
	$(CC) -std=gnu11 -Wall -Wextra $(WERROR) -D_GNU_SOURCE -fPIC -fvisibility=hidden \
		$(CPPFLAGS) $(CFLAGS) -c -o $@ $<

$(OUT)/libforku.a: $(OBJECTS)
	$(AR) rcs $@ $^

$(OUT)/libforku.so: $(OBJECTS)
	$(CC) -shared -Wl,-soname,$(SONAME) -Wl,--no-undefined $(LDFLAGS) -o $(OUT)/$(SONAME) $^
	ln -sf $(SONAME) $@

install: all
	install -d '$(DESTDIR)$(PREFIX)/include' '$(DESTDIR)$(LIBDIR)/pkgconfig'
	install -m 644 forku.h '$(DESTDIR)$(PREFIX)/include'
	install -m 644 $(OUT)/libforku.a $(OUT)/$(SONAME) '$(DESTDIR)$(LIBDIR)'
	ln -sf $(SONAME) '$(DESTDIR)$(LIBDIR)/libforku.so'
	sed -e 's|@PREFIX@|$(PREFIX)|' -e 's|@LIBDIR@|$(LIBDIR)|' -e 's|@VERSION@|$(VERSION)|' \
		forku.pc.in >'$(DESTDIR)$(LIBDIR)/pkgconfig/forku.pc'
