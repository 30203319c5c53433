/* Whether extra headers are JSON (ECMA-404), without building anything from them. */
#ifndef SEEDBEAM_JSON_H
#define SEEDBEAM_JSON_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { SB_MAX_JSON_DEPTH = 64 };

/* True for one object in UTF-8 that nests no deeper than the limit. */
bool sb_is_json_object(const uint8_t *bytes, size_t length);

#endif
