/* Numbers the distinct keys of a sample from 0, in order of appearance.
 *
 * groups/index.c does the same for a stream, with a table that grows. On the 3,000 rows of a sample
 * this takes a third of the time, and the detector calls it some thirty times a window. */
#ifndef ENTROSKETCH_NUMBERING_H
#define ENTROSKETCH_NUMBERING_H

#include <stddef.h>
#include <stdint.h>

/* Numbers the distinct keys from 0, in order of appearance, and writes each one's first place to
 * `firsts`. Both outputs hold `count`, which is below 2^31. Returns how many keys are distinct, or
 * -1 if memory ran out. */
ptrdiff_t number_keys(const uint64_t *keys, size_t count, int64_t *numbers, int64_t *firsts);

#endif
