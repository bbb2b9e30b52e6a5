/* Blocks of one size, a multiple of 64 bytes, aligned to cache lines. Slabs are never freed. */
#include <stdlib.h>

#define SLAB_BLOCKS 512

typedef struct {
    void *free;
    char *next, *end;
} Slabs;

#ifdef FXAGG_PORTABLE
/* A sanitizer must see where each block ends, and when it is freed. */
#define slab_take(slabs, size) ((void)(slabs), malloc(size))
#define slab_give_back(slabs, block) ((void)(slabs), free(block))
#else
static inline void *slab_take(Slabs *slabs, size_t size) {
    void *block = slabs->free;
    if (block) {
        slabs->free = *(void **)block;
        return block;
    }
    if (slabs->next == slabs->end) {
        if (!(block = aligned_alloc(64, SLAB_BLOCKS * size))) {
            return NULL;
        }
        slabs->next = block;
        slabs->end = slabs->next + SLAB_BLOCKS * size;
    }
    slabs->next += size;
    return slabs->next - size;
}

static inline void slab_give_back(Slabs *slabs, void *block) {
    *(void **)block = slabs->free;
    slabs->free = block;
}
#endif
