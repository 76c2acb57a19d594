// Included first in freestanding code, so that no symbol is reached through a relocation.
#pragma once
#ifndef __ASSEMBLER__
#pragma GCC visibility push(hidden)
#endif
