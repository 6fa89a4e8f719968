/* Cutting a sample of rows down to those of lowest rank. */
#ifndef ENTROSKETCH_THINNING_H
#define ENTROSKETCH_THINNING_H

#include "flow_tracking.h"

/* Keeps at most most[0] rows of new flows and most[1] of ongoing ones, in order, at the start of
 * `rows`, and lowers `bounds` and raises the rows' scales to match. Returns how many, or -1 if out
 * of memory.
 */
ptrdiff_t thin_rows(SampleRow *rows, size_t count, const size_t most[2], float bounds[2]);

#endif
