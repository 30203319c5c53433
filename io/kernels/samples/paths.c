/* Choosing a path at run time. */
#include "paths.h"

static const sb_path *const PATHS[] = {
    &sb_portable,
#if defined(__x86_64__)
    &sb_avx2,
    &sb_avx512,
#elif defined(__aarch64__)
    &sb_neon,
#endif
};

const sb_path *_Atomic sb_active = &sb_portable;

const sb_path *sb_available_path(size_t index)
{
    for (size_t i = 0; i < sizeof PATHS / sizeof *PATHS; i++)
        if (PATHS[i]->supported() && index-- == 0)
            return PATHS[i];
    return NULL;
}

bool sb_use_path(const char *name)
{
    const sb_path *path, *chosen = NULL;
    for (size_t i = 0; (path = sb_available_path(i)); i++)
        if (*name == '\0' || strcmp(name, path->name) == 0)
            chosen = path;
    if (chosen)
        sb_active = chosen;
    return chosen != NULL;
}
